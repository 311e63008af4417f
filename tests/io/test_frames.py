"""Spreadsheets, Parquet and JSON."""

import json
import sys
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

from oamp.io import read_array
from oamp.io.read import read_named
from oamp.io.source import Source

pytestmark = pytest.mark.usefixtures("in_empty_folder")
TABLE = [[1.234, -2.0, 0.1 + 0.2], [4.5, 5.5, -6e-30], [7.0, 8.5, 9.125], [0.1, 0.25, 2.5]]
TABLE = np.round(TABLE, 12).tolist()  # a spreadsheet's writer keeps 16 digits
KEYS = [17, 3, 42, 8]


def workbook(**sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save("a.xlsx")


@pytest.mark.parametrize("columns", [None, ["a", "b, in mV", "c\nd"], [900, 902, 904]])
@pytest.mark.parametrize(
    "index", [None, KEYS, pd.Index(KEYS, name="id"), pd.date_range("2024", periods=4)]
)
@pytest.mark.parametrize(("write", "name"), [("to_excel", "a.xlsx"), ("to_parquet", "a.parquet")])
def test_pandas(columns, index, write, name):
    getattr(pd.DataFrame(TABLE, index, columns), write)(name)
    assert read_array(name).tolist() == TABLE


def test_sheets_and_columns_are_picked():
    workbook(A=[["Title"], [], [None, "u", "v", "w"], *([None, *r] for r in TABLE)], y=[[1.5], [2]])
    with pytest.raises(ValueError, match=r"holds A \(7x4\), y \(2x1\); pick one, as in a.xlsx:A"):
        read_array("a.xlsx")
    assert read_array("a.xlsx", prefer="A").tolist() == TABLE
    assert read_array("a.xlsx:y").tolist() == read_array("a.xlsx:sheet=y").tolist() == [1.5, 2]
    assert read_array("a.xlsx:A,v").tolist() == [row[1] for row in TABLE]


@pytest.mark.parametrize("bad", [None, "#N/A", "#DIV/0!", "n.d."])
@pytest.mark.parametrize("row", [0, 1, 3])
@pytest.mark.parametrize("labelled", [False, True])
def test_a_bad_cell_in_a_sheet_names_its_row(bad, row, labelled):
    rows = [[f"s{i}"] * labelled + [bad if i == row else i + 0.5] for i in range(4 + (not bad))]
    workbook(y=[["name"] * labelled + ["y"], *rows])
    with pytest.raises(ValueError, match=rf"line {row + 2}\b"):
        read_array("a.xlsx")


def test_a_sheet_of_notes_is_passed_over():
    workbook(notes=[["Read me"]], A=TABLE)
    assert read_array("a.xlsx").tolist() == TABLE


def test_numbers_stored_as_text():
    workbook(A=[[repr(value) for value in row] for row in TABLE])
    assert read_array("a.xlsx").tolist() == TABLE
    workbook(A=[["1.234,5", 1.234], ["7,5", 2.125]])
    with pytest.raises(ValueError, match="decimal mark"):
        read_array("a.xlsx")


def test_open_document():
    cell = '<table:table-cell office:value-type="float" office:value="{}"/>'
    rows = "".join(f"<table:table-row>{(cell * 3).format(*row)}</table:table-row>" for row in TABLE)
    with zipfile.ZipFile("a.ods", "w") as file:
        file.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        file.writestr("META-INF/manifest.xml", "<manifest/>")
        file.writestr("content.xml", f'<doc><table:table table:name="A">{rows}</table:table></doc>')
    assert read_array("a.ods").tolist() == TABLE


def test_parquet_types_names_and_gaps():
    single = np.float32([0.1, 0.2, 0.3] * 10)
    frame = pd.DataFrame({"% a": single, "on": single > 0.15, "note": "text", "gap": 1.5})
    frame.loc[25, "gap"] = None
    frame.to_parquet("a.parquet")
    assert read_array("a.parquet:% a,on").tolist() == np.c_[single, single > 0.15].tolist()
    with pytest.raises(ValueError, match="line 2, column 3: 'text' is not a number; name the"):
        read_array("a.parquet")
    with pytest.raises(ValueError, match="line 27, column 4"):
        read_array("a.parquet:gap")


@pytest.mark.parametrize(
    ("name", "module"), [("a.xlsx", "python_calamine"), ("a.parquet", "pyarrow.parquet")]
)
def test_the_missing_extra_is_named(monkeypatch, name, module):
    workbook(A=TABLE)
    pd.DataFrame(TABLE).to_parquet("a.parquet")
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=rf"{name}: .*pip install 'oamp\[tables\]'"):
        read_array(name)


@pytest.mark.parametrize("indent", [None, 1])
@pytest.mark.parametrize("array", [TABLE, [1.5, 2.0], [TABLE, TABLE], [[1, 5], [2, 25]]])
def test_json_arrays(indent, array):
    Path("a.json").write_text(json.dumps(array, indent=indent), "utf-8-sig")
    np.testing.assert_array_equal(read_array("a.json"), np.array(array, float), strict=True)


@pytest.mark.parametrize("orient", ["columns", "records", "values"])
def test_json_from_pandas(orient):
    pd.DataFrame(TABLE, KEYS, list("abc")).to_json("a.json", orient=orient, indent=2)
    assert read_array("a.json").tolist() == TABLE


def test_json_objects_and_faults():
    Path("a.json").write_text(json.dumps({"run": {"A": TABLE}, "y": [1, None], "note": "text"}))
    assert read_array("a.json:run.A").tolist() == TABLE
    with pytest.raises(ValueError, match=r"holds run.A \(4x3\), y \(2\)"):
        read_array("a.json")
    with pytest.raises(ValueError, match="missing value"):
        read_array("a.json:y")
    Path("a.json").write_text(json.dumps([1.5, 2.5, 3.5], indent=1)[:-4])
    with pytest.raises(ValueError, match="truncated"):
        read_array("a.json")


def test_a_series_in_json():
    pd.Series([1.5, 2.5, 4], list("bca")).to_json("a.json")
    assert read_array("a.json").tolist() == [1.5, 2.5, 4]
    pd.Series([1.5, None, 4]).to_json("a.json")
    with pytest.raises(ValueError, match="line 3, column 1"):
        read_array("a.json")


WRITERS = {"a.csv": "to_csv", "a.xlsx": "to_excel", "a.parquet": "to_parquet", "a.json": "to_json"}


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("columns", ["", ":b"])
def test_rows_and_columns_keep_their_names(name, columns):
    getattr(pd.DataFrame(TABLE, list("pqrs"), list("abc")), WRITERS[name])(name)
    named = read_named(Source.parse(name + columns))
    assert named.row_labels() == [list("pqrs")] and named.columns == list(columns[1:] or "abc")


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("labels", [["Total"], ["Grand total:"], ["mean", "SD"]])
def test_totals_are_not_taken_for_a_measurement(name, labels):
    rows = np.random.default_rng(0).normal(size=(150 + len(labels), 2)).round(2)
    frame = pd.DataFrame(rows, [f"s{i}" for i in range(150)] + labels, list("ab")).reset_index()
    options = {"orient": "records"} if "json" in name else {"index": False}
    getattr(frame, WRITERS[name])(name, **options)
    with pytest.raises(
        ValueError, match=rf"line 152: .*sum up.*:last=151 or .*:last={len(rows) + 1}"
    ):
        read_array(name)
    np.testing.assert_array_equal(read_array(f"{name}:last=151"), rows[:150])
    np.testing.assert_array_equal(read_array(f"{name}:last={len(rows) + 1}"), rows)
