"""MkDocs hooks that bring the examples and the changelog into the site.

The pages are written to be read in the repository too, so their links to those files are
redirected here. `make docs` runs the examples first, and leaves their output in build/gallery.
"""

import ast
import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

ROOT = Path(__file__).parents[2]
OUTPUT = ROOT / "build" / "gallery"
FIRST = "sparse"  # the plainest example opens the gallery
REDIRECTS = {
    r"\.\./examples/(\w+)\.py": r"gallery.md#\1",
    r"\.\./examples/": "gallery.md",
    r"\.\./CHANGELOG\.md": "CHANGELOG.md",
    r"docs/([^)]+)": r"\1",  # from the changelog
}


def on_files(files: Files, config: MkDocsConfig) -> Files:
    for path in ROOT.glob("CHANGELOG.md"):
        files.append(File.generated(config, path.name, abs_src_path=str(path)))
    for path in OUTPUT.glob("*.png"):
        files.append(File.generated(config, f"gallery/{path.name}", abs_src_path=str(path)))
    listed = re.findall(r"[\w/-]+\.md", str(config.nav))
    config.nav += [p.src_uri for p in files.documentation_pages() if p.src_uri not in listed]
    return files


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    if page.file.src_uri == "gallery.md":
        scripts = (ROOT / "examples").glob("*.py")
        order = sorted(scripts, key=lambda path: (path.stem != FIRST, _needs_sionna(path), path))
        markdown = "\n\n".join([markdown, *map(_entry, order)])
    for old, new in REDIRECTS.items():
        markdown = re.sub(rf"\]\({old}\)", f"]({new})", markdown)
    # A bar in a table's code needs a backslash on GitHub, and here would show it.
    return re.sub(r"`[^`\n]+`", lambda code: code[0].replace(r"\|", "|"), markdown)


def _needs_sionna(script: Path) -> bool:
    return bool(re.search(r"^(from|import) sionna", script.read_text("utf-8"), re.MULTILINE))


def _entry(script: Path) -> str:
    """An example's title, picture, code and printed output."""
    code, name = script.read_text("utf-8"), script.stem
    summary = (ast.get_docstring(ast.parse(code)) or name).splitlines()[0]
    title = summary.partition(" python examples/")[0].rstrip(":.")
    parts = [f"## {title} {{#{name}}}", f'```python title="examples/{script.name}"\n{code}```']
    if _needs_sionna(script):
        parts.insert(1, "This one needs the `sionna` extra, so it is not run for the site.")
    else:
        parts.insert(1, f"![{title}](gallery/{name}.png)")
        if printed := (OUTPUT / f"{name}.txt").read_text("utf-8"):
            parts.append(f'```text title="It prints"\n{printed}```')
    return "\n\n".join(parts)
