"""The manual's pages and examples, and a way to run a page's code."""

import re
import runpy
from pathlib import Path

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLES = sorted((ROOT / "examples").glob("*.py"))


def code(page, *languages):
    """The page with all but these languages' blocks blanked, so that lines keep their numbers."""
    lines, language, indent = [], None, 0
    for line in page.read_text("utf-8").splitlines():
        if fence := re.match(r"( *)```(\w*)", line):
            language, indent = (fence[2], len(fence[1])) if language is None else (None, 0)
        lines.append(line[indent:] if language in languages and not fence else "")
    return "\n".join(lines)


def needs_sionna(source):
    return bool(re.search(r"^(from|import) sionna", source, re.MULTILINE))


def run(page):
    """Run the page's Python blocks as one script in the current folder, and return its names."""
    script = Path(f"{page.stem}_page.py")
    script.write_text(code(page, "python"), "utf-8")
    return runpy.run_path(str(script), run_name="__main__")
