import csv
import json

import pytest
from PIL import Image

from oamp.cli import main
from oamp.experiments.paper import fig5
from oamp.sweeps import runner


def reproduce(folder, *words):
    return main(["reproduce", "--quick", "--workers", "1", "-o", str(folder), *words])


def rows(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_every_figure_is_made_with_every_curve(tmp_path, capsys, monkeypatch):
    monkeypatch.setitem(fig5.CURVES, "AMP, 500 iterations", ("AMP", 20))  # the slowest by far
    assert reproduce(tmp_path, "--trials", "1", "--json") == 0
    summary = json.loads(capsys.readouterr().out)
    for number, curves in enumerate([3, 8, 7, 6, 5, 4, 6], 1):
        table = rows(tmp_path / f"fig{number}-quick.csv")
        assert len({(row["curve"], row["source"]) for row in table}) == curves
        assert all(0 <= float(list(row.values())[4]) < 10 for row in table)
        with Image.open(summary[f"fig{number}"]["picture"]) as picture:
            assert picture.convert("L").getextrema() == (0, 255)


def test_a_second_run_does_only_the_new_trials(tmp_path, monkeypatch, capsys):
    assert reproduce(tmp_path / "whole", "7", "--trials", "2") == 0
    assert reproduce(tmp_path, "fig7", "--trials", "1") == 0
    assert "C = 3: final gap" in capsys.readouterr().out
    calls = []
    monkeypatch.setattr(runner, "_run", lambda *a, run=runner._run: calls.append(a) or run(*a))
    assert reproduce(tmp_path, "7", "--trials", "2") == 0
    assert len(calls) == 3
    table = rows(tmp_path / "fig7-quick.csv")
    assert table == rows(tmp_path / "whole" / "fig7-quick.csv")
    assert reproduce(tmp_path, "7", "--trials", "2", "--seed", "1") == 0
    assert rows(tmp_path / "fig7-quick.csv") != table


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["8"], "figures 1 to 7"),
        (["7", "--workers", "0"], "workers"),
        (["--trials", "0"], "trials"),
    ],
)
def test_bad_input_gets_one_line(tmp_path, capsys, words, message):
    assert reproduce(tmp_path, *words) != 0
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line


def test_a_file_in_place_of_the_folder_is_left_alone(tmp_path, capsys):
    (tmp_path / "notes").write_text("mine")
    assert reproduce(tmp_path / "notes", "7") == 1
    assert "takes a folder" in capsys.readouterr().err
    assert (tmp_path / "notes").read_text() == "mine"
