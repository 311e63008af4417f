"""``oamp solve`` on tables that name their rows and columns."""

import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from planted import nmse

import oamp
from oamp.cli import main
from oamp.cli.groups import read_groups

GENES = [f"gene{j}" for j in range(60)]


@pytest.fixture
def tables(tmp_path, monkeypatch):
    """A, y and x, with A in A.csv."""
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    A = pd.DataFrame(rng.normal(size=(40, 60)), [f"S{i}" for i in range(40)], GENES)
    x = np.zeros(60)
    x[10:13] = 1, -2, 1.5
    A.to_csv("A.csv")
    return A, (A @ x + 0.01 * rng.normal(size=40)).rename("trait"), x


def solve(words):
    assert main(["solve", *words.split(), "-o", "x.npy"]) == 0
    return np.load("x.npy")


@pytest.mark.parametrize(
    ("write", "source"),
    [
        (lambda y: y.to_csv("y.csv"), "y.csv"),
        (lambda y: y.to_json("y.json"), "y.json"),
        (lambda y: y.to_frame().T.to_csv("y.csv", index=False), "y.csv"),
        (lambda y: y.to_frame().assign(age=3.5).to_excel("y.xlsx"), "y.xlsx:trait"),
        (lambda y: y.reset_index().to_csv("y.csv"), "y.csv"),
    ],
)
def test_rows_are_matched_by_name(tables, capsys, write, source):
    _, y, x = tables
    write(y)
    assert nmse(solve(f"A.csv {source}"), x) < -40 and not capsys.readouterr().err
    write(y.sort_values())
    assert nmse(solve(f"A.csv {source}"), x) < -40
    assert "matched by name" in capsys.readouterr().err


def test_variances_are_matched_too(tables):
    _, y, x = tables
    variances = pd.Series(1e-4, y.index, name="var")
    y["S3"], variances["S3"] = 50, 1e4
    y.to_csv("y.csv")
    variances[::-1].to_csv("var.csv")
    assert nmse(solve("A.csv y.csv --noise-var var.csv"), x) < -40


def test_row_numbers_count_only_if_they_are_shuffled(tables, capsys):
    A, y, x = tables
    A.reset_index(drop=True).to_csv("A.csv")
    y.set_axis(range(1, 41)).to_csv("y.csv")
    assert nmse(solve("A.csv y.csv"), x) < -40 and not capsys.readouterr().err
    y.reset_index(drop=True).sort_values().to_csv("y.csv")
    assert nmse(solve("A.csv y.csv"), x) < -40


@pytest.mark.parametrize(
    ("change", "code", "message"),
    [
        (lambda y: y.rename({"S7": "s7"}), 0, "'s7' where A's rows have 'S7'"),
        (lambda y: y.rename(str.lower), 0, "paired in order"),
        (lambda y: y.rename({"S7": "T"})[::-1], 1, "has no 'S7'"),
        (lambda y: pd.concat([y[::-1], y[:1]]).rename_axis("id"), 1, "2 rows named 'S0'"),
    ],
)
def test_names_that_do_not_match_are_reported(tables, capsys, change, code, message):
    change(tables[1]).to_csv("y.csv")
    assert main(["solve", "A.csv", "y.csv"]) == code and message in capsys.readouterr().err


def test_y_is_left_out_of_its_own_table(tables, capsys):
    A, y, x = tables
    A.insert(4, "trait", y)
    A.to_csv("A.csv")
    assert nmse(solve("A.csv A.csv:trait"), x) < -40
    assert "'trait', which is left out" in capsys.readouterr().err
    np.savez("p.npz", A=A, y=y)
    main(["solve", "p.npz", "p.npz"])
    assert "y equals A's column 5" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("up\nup\ndown\nflat", ""),
        ("pathway\nup\nup\ndown\nflat", ""),
        ("cell cycle\ncell cycle\nDNA repair\nkrebs cycle", ""),
        ("up,up,down,flat", ""),
        ("up up down flat", ""),
        ("7\n7\nX\n2", ""),
        ("gene,pathway\nd,flat\na,up\nc,down\nb,up", ""),
        ("d\t3\na\t1\nc\t2\nb\t1", ""),
        ("gene;length;pathway\nd;3;flat\na;5;up\nc;1;down\nb;8;up", ":pathway"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*matched by name")
def test_groups_may_be_words(tmp_path, text, columns):
    (tmp_path / "g.csv").write_text(text + "\n")
    a, b, c, d = read_groups(f"{tmp_path / 'g.csv'}{columns}", 4, list("abcd"))
    assert a == b and len({b, c, d}) == 3


def test_groups_of_words_reach_the_solver(tables):
    A, y, _ = tables
    y.to_csv("y.csv")
    Path("g.txt").write_text("\n".join(f"path{j // 5}" for j in range(60)))
    expected = oamp.solve(A.to_numpy(), y.to_numpy(), groups=np.arange(60) // 5).x
    assert nmse(solve("A.csv y.csv --groups g.txt"), expected) < -100


def test_a_large_file_of_integers_is_not_widened(tables):
    rng = np.random.default_rng(0)
    A = rng.integers(-3, 4, (1500, 3000), dtype=np.int8)
    x = rng.normal(size=3000) * (rng.random(3000) < 0.02)
    np.save("A.npy", A)
    np.save("y.npy", A @ x + rng.normal(size=1500))
    solve("A.npy y.npy --tol 0.01")  # imports are not the point
    tracemalloc.start()
    try:
        found, peak = solve("A.npy y.npy --tol 0.01"), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 2 * A.nbytes and nmse(found, x) < -25
