"""MkDocs hooks that bring the examples and the changelog into the site, and check the reference.

The pages are written to be read in the repository too. So gallery.md is a plain list, which here
becomes thumbnails and a page for each example, and links to files are redirected. `make docs` runs
the examples first, and leaves their output in build/gallery.
"""

import re
from pathlib import Path

import griffe
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.exceptions import PluginError
from mkdocs.structure.files import File, Files, InclusionLevel
from mkdocs.structure.pages import Page

ROOT = Path(__file__).parents[2]
OUTPUT = ROOT / "build" / "gallery"
ENTRY = re.compile(r"^- \[(.+?)\]\(\.\./examples/(\w+)\.py\): (.+)\n?", re.MULTILINE)
REDIRECTS = {
    r"\.\./examples/(\w+)\.py": r"gallery/\1.md",
    r"\.\./examples/": "gallery.md",
    r"\.\./CHANGELOG\.md": "CHANGELOG.md",
    r"docs/([^)]+)": r"\1",  # from the changelog
}


def on_files(files: Files, config: MkDocsConfig) -> Files:
    files.append(File.generated(config, "CHANGELOG.md", abs_src_path=str(ROOT / "CHANGELOG.md")))
    listed = re.findall(r"[\w/-]+\.md", str(config.nav))
    config.nav += [p.src_uri for p in files.documentation_pages() if p.src_uri not in listed]
    for title, name, text in ENTRY.findall((ROOT / "docs/gallery.md").read_text("utf-8")):
        page = _example_page(title, name, text)
        unlisted = InclusionLevel.NOT_IN_NAV
        files.append(File.generated(config, f"gallery/{name}.md", content=page, inclusion=unlisted))
        files.append(
            File.generated(config, f"gallery/{name}.png", abs_src_path=str(_picture(name)))
        )
    return files


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    if page.file.src_uri == "gallery.md":
        cards = (
            f'<a href="gallery/{name}.html"><img src="gallery/{name}.png" alt="">{title}</a>'
            for title, name, _text in ENTRY.findall(markdown)
        )
        markdown = f'{ENTRY.sub("", markdown)}\n<div class="thumbnails">{"".join(cards)}</div>\n'
    for old, new in REDIRECTS.items():
        markdown = re.sub(rf"\]\({old}\)", f"]({new})", markdown)
    # A bar in a table's code needs a backslash on GitHub, and here would show it.
    return re.sub(r"`[^`\n]+`", lambda code: code[0].replace(r"\|", "|"), markdown)


def on_page_content(html: str, page: Page, **_: object) -> None:
    """Stop the build if the reference lacks a public name, as it would one with no docstring."""
    if page.file.src_uri != "reference.md":
        return
    package = griffe.load("oamp", search_paths=[ROOT / "src"])
    public = [
        f"{path}.{name}"
        for path in re.findall(r"^::: (\S+)", page.file.content_string, re.MULTILINE)
        for name in getattr(package.modules_collection[path], "exports", None) or ()
    ]
    if missing := [name for name in public if f'id="{name}"' not in html]:
        raise PluginError(f"the API reference does not show {', '.join(missing)}")


def _picture(name: str) -> Path:
    """An example that needs Sionna is not run for the site, so its picture is kept in docs."""
    made = OUTPUT / f"{name}.png"
    return made if made.exists() else ROOT / "docs" / "figures" / f"{name}.png"


def _example_page(title: str, name: str, text: str) -> str:
    code, printed = (ROOT / "examples" / f"{name}.py").read_text("utf-8"), OUTPUT / f"{name}.txt"
    parts = [f"# {title}", text.replace("](", "](../"), f"![{title}]({name}.png)"]
    if printed.exists() and (output := printed.read_text("utf-8").replace("build/gallery/", "")):
        parts.append(f'```text title="It prints"\n{output}```')
    parts.append(f'```python title="examples/{name}.py"\n{code}```')
    return "\n\n".join([*parts, "[Back to the gallery](../gallery.md)"])
