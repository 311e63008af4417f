import re
import shlex
from importlib import import_module

import pytest
import typer
from pages import PAGES, ROOT, code, needs_sionna, run

import oamp
from oamp.cli import main

WITH_PYTHON = [p for p in PAGES if (text := code(p, "python")).strip() and not needs_sionna(text)]
# The commands of these pages read only what their Python wrote. Others' need the reader's files.
SELF_CONTAINED = {"README", "command"}


def commands(page):
    """The arguments of each `oamp` line in the page's shell blocks."""
    text = code(page, "sh", "console").replace("\\\n", "")
    lines = re.findall(r"^(?:\$ )?oamp (\w.*)", text, re.MULTILINE)
    return [shlex.split(line, comments=True) for line in lines]


def subcommand(name):
    app = typer.Typer(add_completion=False)
    app.command()(import_module(f"oamp.cli.commands.{name}").command)
    return typer.main.get_command(app)


@pytest.mark.parametrize("page", WITH_PYTHON, ids=lambda path: path.stem)
def test_a_pages_code_runs(page):
    run(page)
    if page.stem in SELF_CONTAINED:
        assert {main(words) for words in commands(page)} == {0}


@pytest.mark.parametrize("page", list(filter(commands, PAGES)), ids=lambda path: path.stem)
def test_a_pages_commands_parse(page):
    for name, *words in commands(page):
        assert not subcommand(name).make_context(name, words).args


def test_the_commands_page_lists_the_options_of_solve():
    listed = re.findall(r"^\| `(-[\w-]+)", (ROOT / "docs/command.md").read_text("utf-8"), re.M)
    options = [set(p.opts) for p in subcommand("solve").params if p.opts[0].startswith("-")]
    assert len(listed) == len(options) and all(names & set(listed) for names in options)


def test_the_reference_covers_every_public_name():
    directives = (ROOT / "docs/reference.md").read_text("utf-8").partition(":::")[2]
    assert set(re.findall(r"\w+", directives)) >= set(dir(oamp))


def test_the_readme_links_to_nothing_missing():
    links = re.findall(r"\]\(([^)#:]+)[)#]", (ROOT / "README.md").read_text("utf-8"))
    assert links and not [link for link in links if not (ROOT / link).exists()]
