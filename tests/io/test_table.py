import gzip
import re

import numpy as np
import pytest

from oamp.io import read_array

M = [[1.5, -2.25], [0.125, 3000.0]]
V = [1.5, -2.25, 3.0]
Z = [[1 + 2j, -3.5 - 0.25j], [4j, 5]]


@pytest.fixture
def read(tmp_path, in_empty_folder):
    def read(content, words=""):
        data = content if isinstance(content, bytes) else content.encode()
        (tmp_path / "t.csv").write_bytes(data)
        return read_array(f"t.csv:{words}")

    return read


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1.5,-2.25\n0.125,3000\n", M),
        ("1.5, -2.25,\r\n0.125, 3000,\r\n,,\r\n", M),
        ("1.5,\t-2.25\r0.125,\t3000", M),
        ("  1.5   -2.25\n\n  .125  +3e3  # note\n", M),
        ("1.5 -2.25;\n0.125 3000;\n", M),
        ("1.5\t-2.25\n0.125 3000\n", M),
        ("1,5;-2,25\n0,125;3000\n", M),
        ("1,5;-2,25\n0,125;3.000,0\n", M),
        ("1,5\t-2,25\n0,125\t3\xa0000\n", M),
        ("1,5 -2,25\n0,125 3000\n", M),
        ('"1,5","-2,25"\n"0,125","3000"\n', M),
        ('1.5,-2.25\n0.125,"3,000.0"\n', M),
        ("1.5;-2.25\n0.125;3'000\n", M),
        ("sep=;\na;b\n1,5;-2,25\n0,125;3000\n", M),
        ("0.15D+01 -0.225d1\n0.125+000 3.0E3\n", M),
        ("１.５,−2.25\n0.125,3000\n", M),
        ("Run 7, bench 2\n\na,b\nmV,mV\n1.5,-2.25\n0.125,3000\n", M),
        ("a,b\n,mV\n1.5,-2.25\n0.125,3000\n", M),
        ("results\n1.5 -2.25\n0.125 3000\n", M),
        ("% made by hand\n# a b\n1.5 -2.25\n// more\n0.125 3000\n", M),
        (",0,1\n0,1.5,-2.25\n1,0.125,3000\n", M),
        (",a,b\n7,1.5,-2.25\n3,0.125,3000\n", M),
        (",0,1\nfirst,1.5,-2.25\nsecond,0.125,3000\n", M),
        ('"","V1","V2"\n"1",1.5,-2.25\n"2",0.125,3000\n', M),
        ('"V1" "V2"\n"1" 1.5 -2.25\n"2" 0.125 3000\n', M),
        ("gene,a,b\nabc1,1.5,-2.25\nxyz2,0.125,3000\n", M),
        (",,,\n,a,b,\n,1.5,-2.25,\n,0.125,3000,\n", M),
        ("```\n| a | b |\n|---|---|\n| 1.5 | -2.25 |\n| 0.125 | 3000 |\n```\n", M),
        ("[[1.5, -2.25], [0.125, 3000]]", M),
        ("[[ 1.5  -2.25]\n [ 0.125  3000. ]]\n", M),
        ("[1.5 -2.25; 0.125 3000];", M),
        ("1,0,\n0,1200,\n", [[1, 0], [0, 1200]]),
        ("1.5\n-2.25\n3\n", V),
        ("1.5,-2.25,3", V),
        ("1.5,\n-2.25,\n3\n", V),
        ("1,5;\n-2,25;\n3;\n", V),
        ("Voltage in mV\n1.5\n-2.25\n3\n", V),
        ("y\n1,5\n3\n-2,25\n4,5\n", [1.5, 3, -2.25, 4.5]),
        ("1,05\n2,5\n", [1.05, 2.5]),
        (",0\n0,1.5\n1,-2.25\n2,3\n", V),
        (",0\n0,4\n1,7\n2,3\n", [4, 7, 3]),
        ("a,b\n1,5\n2,25\n", [[1, 5], [2, 25]]),
        ("1, 5\n2, 25\n", [[1, 5], [2, 25]]),
        ("1,2,3\n4,5,6\n", [[1, 2, 3], [4, 5, 6]]),
        ("1.234 5.678\n", [1.234, 5.678]),
        ("TRUE,FALSE\nFALSE,TRUE\n", [[1, 0], [0, 1]]),
        ("7\n", [7]),
        ("1+2i,-3.5-0.25i\n4i,5\n", Z),
        ("1 + 2i   -3.5 - 0.25i\n0 + 4i   5 + 0i\n", Z),
        ("1 +2i -3.5 -0.25i\n0 +4i 5 +0i\n", Z),
        (" (1+2j)  (-3.5+-2.5e-1j)\n (0+4j)  (5+0j)\n", Z),
        ("( 1.0, 2.0) (-3.5,-0.25)\n(0,4) (5,0)\n", Z),
        ("1+2i;-3,5-0,25i\n4i;5\n", Z),
        (" (  1.0+  2.0j)  ( -3.5+ -0.25j)\n (0.0  +4.0  j)  (  5.0+  0.0j)\n", Z),
        ("  1.0+  2.0j, -3.5+ -0.25j\n  0.0+  4.0j,  5.0+  0.0j\n", Z),
        ("1.0 + 2.0im\t-3.5 - 0.25im\n0.0 + 4.0im\t5.0 + 0.0im\n", Z),
        ("2\n1-i\n", [2, 1 - 1j]),
    ],
)
def test_reads(read, text, expected):
    np.testing.assert_array_equal(read(text), np.array(expected) * 1.0, strict=True)


@pytest.mark.parametrize(
    "encoding",
    ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-le", "cp1252", "cp850"],
)
def test_encodings(read, encoding):
    assert read("Größe;µV\n1,5;-2,25\n0,125;3000\n".encode(encoding)).tolist() == M


def test_compressed(read):
    assert read(gzip.compress(b"1.5,-2.25\n0.125,3000\n")).tolist() == M


@pytest.mark.parametrize(
    ("text", "line", "readings"),
    [
        ("1,5\n2,25\n", 1, [[1.5, 2.25], [[1, 5], [2, 25]]]),
        ("1,234.5\n2,345.5\n", 1, [[1234.5, 2345.5], [[1, 234.5], [2, 345.5]]]),
        ("7;1,234\n5;2\n", 1, [[[7, 1234], [5, 2]], [[7, 1.234], [5, 2]]]),
        ("7;2\n5;1.234\n", 2, [[[7, 2], [5, 1.234]], [[7, 2], [5, 1234]]]),
        ("0,1\n1.5,2.5\n", 1, [[1.5, 2.5], [[0, 1], [1.5, 2.5]]]),
        ("0\n1.5\n2.5\n", 1, [[1.5, 2.5], [0, 1.5, 2.5]]),
        ("1 .5\n2 .7\n3 .9\n", 1, [[0.5, 0.7, 0.9], [[1, 0.5], [2, 0.7], [3, 0.9]]]),
        ("1 234,5\n5 345,5\n", 1, [[1234.5, 5345.5], [[1, 234.5], [5, 345.5]]]),
        ("a,b,\n.5,2,0\n.7,4,1\n", 1, [[[0.5, 2, 0], [0.7, 4, 1]], [[0.5, 2], [0.7, 4]]]),
        ("Title\n0;1\n25;-47\n", 2, [[25, -47], [[0, 1], [25, -47]]]),
        ("1 -2i\n", 1, [[1, -2j]]),
        ("2 3\n1 2 3\n4 5 6\n", 1, [[[1, 2, 3], [4, 5, 6]]]),
        ("Run 12\n1.5\n2.5\n", 1, [[1.5, 2.5]]),
        ("n/a,1.5\n2.5,3.5\n4.5,5.5\n", 1, [[[2.5, 3.5], [4.5, 5.5]]]),
        ("1.5,2\n3.5,4\nTotal,6\n", 3, [[[1.5, 2], [3.5, 4]]]),
        ("t,y\n2024-01-01,1.5\n2024-01-02,2.5\n", 2, [[1.5, 2.5]]),
        ("a,b,c\n1.5,2,\n3.5,4,\n", 2, [[[1.5, 2], [3.5, 4]]]),
    ],
)
def test_stops_and_each_offered_fix_works(read, text, line, readings):
    with pytest.raises(ValueError, match=rf"t\.csv: line {line}\b") as stop:
        read(text)
    fixes = re.findall(r"t\.csv:(\S*[^\s,])", str(stop.value))
    assert [read(text, fix).tolist() for fix in fixes] == readings


@pytest.mark.parametrize(
    "bad",
    [
        "",
        "NaN",
        "inf",
        "1e999",
        "n/a",
        "#N/A",
        "#DIV/0!",
        "1.2.3",
        "5%",
        "(2.5)",
        "2.5-",
        "1_0",
        "10²",
        "ca. 5",
    ],
)
@pytest.mark.parametrize("row", [0, 1, 3])
@pytest.mark.parametrize(("width", "column"), [(1, 0), (2, 0), (2, 1), (3, 1)])
@pytest.mark.parametrize("header", [False, True])
def test_a_bad_cell_is_never_skipped(read, bad, row, width, column, header):
    cells = [[f"{i}.{j}5" for j in range(width)] for i in range(4)]
    cells[row][column] = bad or '""'
    lines = [list("abc"[:width])] * header + cells
    with pytest.raises(ValueError, match=rf"line {row + 1 + header}\b"):
        read("\n".join(map(",".join, lines)))


@pytest.mark.parametrize(
    ("text", "words", "message"),
    [
        ("", "", "is empty"),
        ("a,b\n", "", "no numbers"),
        ("# nothing\n", "", "no numbers"),
        ("1.5;2\n3,5;4\n", "", "line 2, column 1: '3,5' does not have the decimal mark"),
        ("a,b\n1.5,2\n", "c", r"no column 'c', only 1 to 2 \(a, b\)"),
        ("a,a\n1.5,2\n", "a", "2 columns are called"),
        ("1.5\n", "decimal=dot", "one of point, comma"),
        ("1.5\n", "skip=-1", "whole number"),
        ("1.5\n", "sheet=1", "unknown option 'sheet'"),
        ("1.5\n", "encoding=klingon", "unknown encoding"),
        ("1.5\n2.5\n\0\0\0\0", "", "damaged"),
        ("# name: A\n# type: sparse matrix\n1 1 5\n", "", "save -v7"),
    ],
)
def test_errors(read, text, words, message):
    with pytest.raises(ValueError, match=message):
        read(text, words)


def test_columns(read):
    text = "when,Ток,note,b\nmonday,1.5,fine,-2.25\nmonday,0.125,so so,3000\n"
    assert read(text, "ток,B").tolist() == M
    assert read(text.encode("cp1251"), "Ток,4,encoding=cp1251").tolist() == M
    assert read("# t a b\n9 1.5 -2.25\n8 0.125 3000\n", "a,b").tolist() == M
    assert read("t;y\n0,5;1,250\n1;2,500\n", "y").tolist() == [1.25, 2.5]
    assert read("9 1.5 -2.25\n8 0.125 3000\n", "2-").tolist() == M


def test_a_gap_in_a_column_is_reported(read):
    with pytest.warns(UserWarning, match="line 3 has no value"):
        assert read("1.5\n-2.25\n\n3\n").tolist() == V


@pytest.mark.parametrize("seed", range(300))
def test_any_dialect_is_read_exactly_or_refused(read, seed):
    rng = np.random.default_rng(seed)
    shape = rng.integers(1, 7, 2)
    spelling = rng.choice(["{:.0f}", "{:.1f}", "{:.3f}", "{:.6e}", "{:g}"])
    cells = [
        list(map(spelling.format, row)) for row in rng.normal(size=shape) * 10.0 ** rng.integers(4)
    ]
    expected = np.array(cells, float)
    separator = rng.choice([",", ", ", ";", "\t", " ", "   ", "|"])
    if "," not in separator and rng.random() < 0.5:
        cells = [[cell.replace(".", ",") for cell in row] for row in cells]
    if rng.random() < 0.5:
        cells = [[f"c{j}" for j in range(shape[1])], *cells]
        if rng.random() < 0.4 and separator.strip(" "):
            cells = [[str(i - 1) if i else "", *row] for i, row in enumerate(cells)]
    lines = ["Measured data"] * (rng.random() < 0.3) + [separator.join(row) for row in cells]
    try:
        values = read("\n".join(lines))
    except ValueError as stop:
        assert " could " in str(stop)
    else:
        assert values.tolist() == (expected.ravel() if 1 in shape else expected).tolist()
