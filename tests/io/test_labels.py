"""Headers and row labels as R and pandas write them."""

import itertools
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.fft
import scipy.linalg

from oamp.io import read_array, table

pytestmark = pytest.mark.usefixtures("in_empty_folder")
TABLE = [[1.5, -2.5, 3.25], [4.5, 5.5, -6.5], [7.5, 8.5, 9.125], [0.1, 0.25, 2.5]]
KEYS = [17, 3, 42, 8]


def write(head, labels=("",) * 4, mark=",", rows=TABLE):
    lines = [f"{label}{mark.join(map(str, row))}" for label, row in zip(labels, rows, strict=True)]
    Path("t.csv").write_text("\n".join([head, *lines]) + "\n")


def offers(source):
    with pytest.raises(ValueError, match=r"line \d") as stop:
        read_array(source)
    return re.findall(r"t\.csv:\S*[^\s,]", str(stop.value))


@pytest.mark.parametrize(
    ("head", "label", "mark"),
    [
        ("V1\tV2\tV3", "{}\t", "\t"),
        ("V1 V2 V3", "{} ", " "),
        ("age,dose,height", "{},", ","),
        ('"900" "902" "904"', '"{}" ', " "),
        (" a b c", "{} ", " "),
        (" 0 1 2", "{} ", " "),
        (",a,b,c", "-{},", ","),
        (",Unnamed: 0,a,b,c", "{0},{0},", ","),
        (",Unnamed: 0.1,Unnamed: 0,0,1,2", "{0},{0},{0},", ","),
        ("...1,a,b,c", "{},", ","),
        ("sample_id,a,b,c", "{},", ","),
        ("PatientID,name,a,b,c", "{0},p{0},", ","),
        ('"","a","b","c"', '"{}_s_at",', ","),
        ('"900","902","904"', "", ","),
        (",900,902,904", "{},", ","),
        (",900.5,901.8,903.1", "{},", ","),
        ("id,7157,672,1956", "{},", ","),
        ("name,900,902,904", "s{},", ","),
        ("name,0,1,2", "s{},", ","),
        ("octane,900,902", "", ","),
        ('"1:1234:A:G","1:2345:C:T","1:3456:G:A"', "", ","),
        ("900nm,902nm,904nm", "", ","),
        ("1007_s_at\t1053_at\t117_at", "", "\t"),
        ("2024-01,2024-02,2024-03", "", ","),
        ("name,a,b,c\nunit,mV,mV,mV", "s{},", ","),
    ],
)
def test_marked_headers_and_labels_are_left_out(head, label, mark):
    write(head, map(label.format, KEYS), mark)
    assert read_array("t.csv").tolist() == TABLE


@pytest.mark.parametrize(
    ("head", "labels", "mark"),
    [
        ("patient,a,b,c", [f"{key}," for key in KEYS], ","),
        ("", [f"{key}," for key in KEYS], ","),
        ("age dose height", [f"{key} " for key in KEYS], " "),
        ("age dose height", ["7 ", "7.1 ", "2 ", "5 "], " "),  # R's rows, drawn with replacement
        (",a,b,c", ["0.5,", "1.5,", "2.5,", "3.5,"], ","),
        (",a,b,c", ["0,", "1,", "0,", "1,"], ","),
        ('"","X","a","b","c"', [f'"{key}",{key},' for key in KEYS], ","),
        ("id,a,b,c", [f"{key}.0," for key in KEYS], ","),
        ("900,902,904", [""] * 4, ","),
        ("900.5,901.8,903.1", [""] * 4, ","),
        ("7157,672,1956", [""] * 4, ","),
    ],
)
def test_doubtful_ones_stop_and_either_answer_works(head, labels, mark):
    write(head, labels, mark)
    without, with_it = map(read_array, offers("t.csv"))
    assert without.tolist() == TABLE
    assert with_it.size > without.size and with_it[-4:, -3:].tolist() == TABLE


def test_an_identifier_among_the_data_stops():
    write(
        "a,b,subject_id,c",
        rows=[[a, b, key, c] for (a, b, c), key in zip(TABLE, KEYS, strict=True)],
    )
    without, with_it = map(read_array, offers("t.csv"))
    assert without.tolist() == TABLE and with_it[:, 2].tolist() == KEYS


def test_a_long_even_ramp_over_counts_may_be_a_header():
    counts = np.random.default_rng(0).integers(2000, size=(4, 12))
    write(",".join(map(str, range(900, 912))), rows=counts)
    assert read_array(offers("t.csv")[0]).tolist() == counts.tolist()


@pytest.mark.parametrize("size", [8, 64])
def test_ordinary_matrices_raise_no_doubt(size):
    counts = np.random.default_rng(0).poisson(50, (10, size, 6))
    for matrix in scipy.fft.dst(np.eye(size)), scipy.linalg.hilbert(size), *counts:
        np.savetxt("t.csv", matrix, "%.17g", ",")
        np.testing.assert_array_equal(read_array("t.csv"), matrix)


@pytest.mark.parametrize("head", ["x1,x2,x3,x4", "Run 7, bench 2, day 3\nx1,x2,x3,x4"])
def test_integers_in_a_series_of_columns_are_data(head):
    write(head, [f"{key}," for key in KEYS])
    assert read_array("t.csv")[:, 0].tolist() == KEYS


@pytest.mark.parametrize("gap", ["NA", "", "NaN", "n.d.", "failed"])
@pytest.mark.parametrize("head", ["gene{0}a{0}b{0}c", '"a"{0}"b"{0}"c"', "gene{0}900{0}902{0}904"])
@pytest.mark.parametrize("mark", ",\t ")
@pytest.mark.parametrize("count", [1, 2])
def test_leading_rows_without_values_never_vanish(gap, head, mark, count):
    labels = [f'"g{i}"{mark}' for i in range(4 + count)]
    write(head.format(mark), labels, mark, [[gap] * 3] * count + TABLE)
    with pytest.raises(ValueError, match=r"line [23]\b"):
        read_array("t.csv")


def test_a_gap_under_the_header_is_reported():
    Path("t.csv").write_text("y\n\n1.5\n2.5\n")
    with pytest.warns(UserWarning, match="line 2 has no value"):
        read_array("t.csv")


@pytest.mark.parametrize("height", [6, 130])
@pytest.mark.parametrize("whole", [False, True])
@pytest.mark.parametrize("mark", ", ")
def test_what_pandas_writes_is_read_or_asked_about(height, whole, mark):
    rng = np.random.default_rng(height)
    values = rng.integers(3, size=(height, 4)) if whole else rng.normal(size=(height, 4))
    keys = rng.permutation(999)[:height]
    indices = [None, keys, pd.Index(keys, name="animal"), [f"s{key}" for key in keys]]
    indices.append(pd.MultiIndex.from_arrays([keys % 2, keys]))
    names = [None, list("abcd"), 900 + 2 * np.arange(4), [f"{i}nm" for i in range(4)]]
    for index, columns in itertools.product(indices, names):
        pd.DataFrame(values, index, columns).to_csv("t.csv", sep=mark)
        try:
            found = read_array("t.csv")
        except ValueError as stop:
            assert "row labels or data" in str(stop)
            found = read_array(offers("t.csv")[0])
        np.testing.assert_array_equal(found, values)


def long_table(odd_line=None):
    values = np.random.default_rng(0).normal(size=(300, 3))
    lines = [f"s{i}," + ",".join(map(str, row)) for i, row in enumerate(values.tolist())]
    lines[200:200] = [] if odd_line is None else [odd_line]
    Path("t.csv").write_text("\n".join(["name,a,b,c", *lines, "", ""]), "utf-8-sig", newline="\r\n")
    return values


def test_a_plain_table_is_not_read_cell_by_cell(monkeypatch):
    monkeypatch.delattr(table, "values")
    values = long_table()
    np.testing.assert_array_equal(read_array("t.csv"), values)
    np.testing.assert_array_equal(read_array("t.csv:c,a"), values[:, [2, 0]])
    np.savetxt("t.csv.gz", 1j * values)
    np.testing.assert_array_equal(read_array("t.csv.gz"), 1j * values)


@pytest.mark.parametrize("line", ["x,1,2", "x,1,2,3,4", "x,1,nan,3", "x,1,,3", "x,1,1_0,3"])
def test_a_fault_far_down_a_plain_table_is_found(line):
    long_table(line)
    with pytest.raises(ValueError, match="line 202"):
        read_array("t.csv")


def test_comments_gaps_and_limits_far_down_a_plain_table():
    values = long_table("#x,1,2,3")
    np.testing.assert_array_equal(read_array("t.csv"), values)
    long_table()
    np.testing.assert_array_equal(read_array("t.csv:last=151"), values[:150])
    Path("t.csv").write_text("1.5\n" * 200 + "\n2.5\n")
    with pytest.warns(UserWarning, match="line 201 has no value"):
        read_array("t.csv")
    Path("t.csv").write_text("5;7\n" * 200 + "1.234;7\n")
    with pytest.raises(ValueError, match="decimals or thousands"):
        read_array("t.csv")


@pytest.mark.parametrize(
    ("head", "label"),
    [
        ("a,a,b,b\n1,2,1,2", ""),
        ("a,,b,\n0.5,1.5,0.5,1.5", ""),
        ("a,b,c,d\n400,500,600,700", ""),
        ("2020,2020,2021,2021\n1,2,1,2", ""),
        ("gene,a,a,b,b\nreplicate,1,2,1,2", "s{},"),
        (",a,a,b,b\n,1,2,1,2", "s{},"),
    ],
)
def test_a_headers_second_row_is_not_taken_for_data(head, label):
    rows = [[*row, 0.5] for row in TABLE]
    write(head, map(label.format, KEYS), rows=rows)
    assert offers("t.csv")[0] == "t.csv:header=2"
    assert read_array("t.csv:header=2").tolist() == rows


def test_rows_that_only_resemble_a_header_or_totals_are_data():
    np.savetxt("t.csv", matrix := scipy.linalg.hadamard(4)[[2, 1, 0, 3]].clip(0), "%d", " ")
    assert read_array("t.csv").tolist() == matrix.tolist()
    write("name,a,b,c", ["Max,", "Anna,", "Summer,", "Allen,"])
    assert read_array("t.csv").tolist() == TABLE
