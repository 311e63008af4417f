"""Cut a table's lines into cells: comments, separators, quotes and complex numbers."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from oamp.io import numbers
from oamp.io.source import ReadError, Source, quoted

SEPARATORS = {"comma": ",", "semicolon": ";", "tab": "\t", "space": " ", "bar": "|"}
DECIMALS = {"point": ".", "comma": ","}

# A spreadsheet's error value, such as #N/A or #DIV/0!, is a cell and not a comment.
_HASH = r"#(?!N/[AD]\b|NV\b|Н/Д|[^\Wa-z]+(?:/0)?[!?])"
_COMMENT = re.compile(rf'\s*"?(?:{_HASH}|%|//|!|```|~~~)')
_TRAILING_COMMENT = re.compile(rf"\s{_HASH}[^\"]*$")
_QUOTED = re.compile(r'"[^"]*"')
_WORD = re.compile(r'"[^"]*"|\([^()]*\)(?![^ \t])|[^ \t]+')
_FLOAT = r"[\d.]+(?:[eEdD][+-]?\d+)?"
_PAIR = re.compile(rf"\(\s*([+-]?{_FLOAT})\s*,\s*\+?(-?{_FLOAT})\s*\)")
_IMAGINARY = r"(?=[\d.,]+(?:[eEdD][+-]?\d+)?[ijIJ]\b)"
_SPACED_SIGN = re.compile(rf"(?<=[\d.]) *([+-]) +{_IMAGINARY}")
_LEADING_SIGN = re.compile(rf"(?<![^\s\[])([+-]?{_FLOAT}) +([+-]){_IMAGINARY}")
_NOT_INTEGERS = re.compile(r",0\d|(?<![\d.])-0,")
_SPACED_THOUSANDS = re.compile(r"-?[1-9]\d{0,2}( \d{3}){1,2}([.,]\d+)?")
_SAMPLE_LINES, _SAMPLE_CHARACTERS = 200, 50_000


class Line(NamedTuple):
    number: int
    text: str


@dataclass(frozen=True)
class Cutter:
    separator: str
    pairs: bool = False
    """Complex numbers are written (re, im), as by Fortran and C++."""
    spaced: bool = False
    """Complex numbers are written 1 +2i."""

    def cut(self, text: str) -> list[str]:
        if self.pairs:
            text = _PAIR.sub(r"\1+\2j", text)
        if self.separator != " ":
            if '"' in text:
                cells = next(csv.reader([text], delimiter=self.separator, skipinitialspace=True))
            else:
                cells = text.split(self.separator)
            return list(map(str.strip, cells))
        text = text.strip().rstrip(";,")
        if _may_be_complex(text):
            text = _SPACED_SIGN.sub(r"\1", text)
            text = _LEADING_SIGN.sub(r"\1\2", text) if self.spaced else text
        if text.isascii() and '"' not in text and "(" not in text:
            return text.split()
        return [word.strip('"').strip() for word in _WORD.findall(text)]


def without_comments(lines: Sequence[Line]) -> list[Line]:
    """The lines that hold something, less their comments."""
    return [
        Line(line.number, _TRAILING_COMMENT.sub("", line.text)) if "#" in line.text else line
        for line in lines
        if line.text.strip(" \t\f\xa0,;|") and not _COMMENT.match(line.text)
    ]


def without_brackets(lines: list[Line]) -> list[Line]:
    """The rows of a list as Python, JSON or MATLAB prints it, if no row is wrapped."""
    if not all(re.fullmatch(r"\s*\[.*\][,;]?\s*", line.text) for line in lines):
        return lines
    return [
        Line(line.number, row)
        for line in lines
        for part in re.split(r"\][\s,]*\[|;", line.text)
        if (row := part.strip("[], \t"))
    ]


def all_quoted(text: str) -> bool:
    return '"' in text and not re.search(r"\w", _QUOTED.sub("", text))


def sample(lines: Sequence[Line]) -> list[Line]:
    """Enough lines to judge the layout by, spread evenly and ending with the last."""
    wanted = min(_SAMPLE_LINES, max(5, _SAMPLE_CHARACTERS // len(lines[len(lines) // 2].text)))
    return list(lines[:: -max(1, len(lines) // wanted)][::-1])


def find_cutter(lines: Sequence[Line], source: Source) -> Cutter:
    """Work out how the cells are separated, or stop if there are two ways to read them."""
    given = source.choice("separator", SEPARATORS)
    declared = re.fullmatch(r'"?sep=([,;\t|])"?\W*', lines[0].text, re.I)
    rows = [line for line in sample(lines) if re.search(r"\d|true|false", line.text, re.I)]
    # Titles and headers mislead, so leave them out unless every line has words.
    rows = [line for line in rows if not _has_words(line.text)] or rows or sample(lines)
    pairs = any("." in pair[1] for line in rows for pair in _PAIR.finditer(line.text))
    if pairs:
        rows = [Line(line.number, _PAIR.sub(r"\1+\2j", line.text)) for line in rows]
    separator = given or (declared and declared[1]) or _separator(rows, lines, source)

    signs = {
        found[2]: (line.number, found[0])
        for line in rows
        if separator == " " and not given and _may_be_complex(line.text)
        for found in _LEADING_SIGN.finditer(line.text)
    }
    if signs.keys() == {"-"}:
        raise ReadError(
            f"line {signs['-'][0]}: {quoted(signs['-'][1])} could be one number or two; remove "
            f"the space for one, or use {source.spelled('separator=space')} for two"
        )
    return Cutter(separator, pairs, spaced=bool(signs))


def _check_spaced_thousands(rows: list[Line], lines: Sequence[Line], source: Source) -> None:
    """Stop at a column in which every line is like 1 234,5."""
    texts = [line.text.strip() for line in rows]
    if len(rows) < 2 or not all(_SPACED_THOUSANDS.fullmatch(text) for text in texts):
        return
    if not _has_words(lines[0].text) or len(lines[0].text.split()) != len(texts[0].split()):
        raise ReadError(
            f"line {rows[0].number}: {quoted(texts[0])} could be one number or several; use "
            f"{source.spelled('separator=tab')} for one, or "
            f"{source.spelled('separator=space')} for several"
        )


def _may_be_complex(text: str) -> bool:
    return any(letter in text for letter in "ijIJ")


def _has_words(text: str) -> bool:
    return bool(re.search(r"(?<![\d.])[^\W\d]", text))


def _separator(rows: list[Line], lines: Sequence[Line], source: Source) -> str:
    _check_spaced_thousands(rows, lines, source)
    bare = [_QUOTED.sub("0", line.text).strip(" \t,;") for line in rows]

    def usual(mark: str) -> bool:
        return 2 * sum(mark in text for text in bare) > len(bare)

    for separator in ";|":
        if usual(separator):
            return separator
    if usual("\t") and not usual(",\t"):
        mixed = "\t\t" not in "\n".join(bare) and any(
            " " in cell and not numbers.marks(cell) and _all_numbers(cell.split())
            for text in bare
            for cell in Cutter("\t").cut(text)
        )
        return " " if mixed else "\t"
    if any("," in text for text in bare):
        return _comma_or_space(rows, lines, source)
    for separator in ",;\t":  # one column, with empty ones beside it
        if rows and all(separator in line.text for line in rows):
            return separator if all(len(text.split()) == 1 for text in bare) else " "
    return " "


def _comma_or_space(rows: list[Line], lines: Sequence[Line], source: Source) -> str:
    """Whether commas separate cells, or lie inside numbers."""
    decimal = source.choice("decimal", DECIMALS)
    spaced = [Cutter(" ").cut(line.text) for line in rows]
    if decimal == ",":
        return "," if any('",' in line.text or ',"' in line.text for line in rows) else " "
    if any(line.text.rstrip().endswith(",") for line in rows):
        return ","
    inside = [cell for cells in spaced for cell in cells if "," in cell]
    if not all(numbers.marks(cell) and cell.count(",") < 4 and cell[-1] != "," for cell in inside):
        return ","
    by_comma = [Cutter(",").cut(line.text) for line in rows]
    widths = Counter(map(len, by_comma[1:-1] or by_comma))  # either end may be a stray line
    width = widths.most_common(1)[0][0]
    for line in lines[:_SAMPLE_LINES]:
        header = Cutter(",").cut(line.text)
        title = ", " in line.text and ", " not in rows[-1].text  # as in "Voltage, in mV"
        if len(header) == width > 1 and not title and not (header[0] and numbers.count(header)):
            return ","
    if not inside or not any(len(cells) > 1 and numbers.count(cells[1:]) for cells in by_comma):
        return " " if inside else ","
    if not all(_all_numbers(cells) for cells in by_comma if len(cells) > 1):
        return " " if all(_all_numbers(cells[1:]) for cells in spaced) else ","
    if len(widths) > 1 or width == 1 or any(_NOT_INTEGERS.search(line.text) for line in rows):
        return " "
    line = next(line for line in rows if "," in line.text)
    mark = "comma" if all("," in numbers.marks(cell) for cell in inside) else "point"
    raise ReadError(
        f"line {line.number}: {quoted(line.text)} could be one number or several; use "
        f"{source.spelled(f'separator=space,decimal={mark}')} for one, or "
        f"{source.spelled('separator=comma')} for several"
    )


def _all_numbers(cells: list[str]) -> bool:
    return numbers.count(cells) == len(cells)
