"""Stores that commit fc4913d wrote open whole, and resume without running a trial again."""

import csv
import json
import pickle
import sqlite3
import zipfile
from contextlib import closing
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pytest
import stored_sweeps as old

from oamp import mimo, operators, priors
from oamp.cli import main
from oamp.experiments import Sweep, sweep
from oamp.sweeps import runner

pytestmark = pytest.mark.filterwarnings("error:.*older oamp")
same_versions = pytest.mark.skipif(
    not (version("scipy").startswith("1.17.") and version("pylops").startswith("2.9.")),
    reason="format 1 knew these objects by attributes that change with their libraries' versions",
)


@pytest.fixture(autouse=True)
def calls(tmp_path, monkeypatch):
    """Work among copies of the stores, and list the trials that are run."""
    with zipfile.ZipFile(Path(__file__).with_name("stores-1.zip")) as archive:
        archive.extractall(tmp_path)
    monkeypatch.chdir(tmp_path)
    calls = []
    monkeypatch.setattr(runner, "_run", lambda *a, run=runner._run: calls.append(a) or run(*a))
    return calls


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[same_versions] * ("foreign" in name)) for name in old.SWEEPS]
)
def test_a_users_sweep_opens_whole_and_grows_as_a_new_one_would(name, calls):
    store, draws = f"{name}.sqlite", np.load(f"{name}.npy")
    for _ in "as it was written", "after the upgrade":
        assert np.array_equal(old.run(name, store=store)["draw"], draws) and not calls
    grown = old.run(name, store=store, trials=3)["draw"]
    assert len(calls) == len(draws) and np.array_equal(grown[:, :2], draws)
    if name != "foreign-points":  # whose seeds followed what SciPy and PyLops had cached
        assert np.array_equal(grown, old.run(name, trials=3)["draw"])


def test_points_that_the_first_call_leaves_out_are_kept(calls):
    old.run("grid", store="grid.sqlite", points=[{"a": 1, "b": "y"}])
    result = old.run("grid", store="grid.sqlite")
    assert np.array_equal(result["draw"], np.load("grid.npy")) and not calls
    assert result["file"].dtype == np.complex64 and np.all(result["file"] == 0.25j)


@same_versions
def test_operators_that_have_been_used_since(calls):
    values = old.foreign()
    for A in values[:2]:
        A @ np.ones(6)
    values[0].sum_duplicates()
    old.run("foreign-settings", store="foreign-settings.sqlite", **old.as_settings(values))
    assert not calls


@pytest.mark.parametrize(
    ("place", "value"),
    [
        (0, priors.BernoulliGaussian(0.3)),
        (14, operators.PartialDCT((8, 4), 20, scramble=True)),
        (22, mimo.Link((2, 2), "qpsk", correlation=0.1)),
        (23, mimo.detect),
    ],
)
def test_other_settings_are_refused_and_the_file_is_left_alone(place, value):
    store, values = Path("our-settings.sqlite"), old.ours()
    before, values[place] = store.read_bytes(), value
    with pytest.raises(ValueError, match=rf"settings \(s{place} has changed\)"):
        old.run("our-settings", store=store, **old.as_settings(values))
    assert store.read_bytes() == before


@pytest.mark.parametrize(("name", "count"), [("lambdas", 3), ("tensors", 3), ("tensors", 1)])
def test_points_that_were_merged_are_run_again_and_nothing_is_deleted(name, count, calls):
    points, store = {"w": old.MISTAKEN[name]["points"]["w"][:count]}, f"{name}.sqlite"
    with pytest.warns(UserWarning, match=f"could not tell {count} of these points") as seen:
        sweep(old.first_number, points, store=store)
    assert seen[0].filename == __file__
    result = sweep(old.first_number, points, store=store)
    assert result["value"].ravel().tolist() == [1, 2, 3][:count] and len(calls) == count
    with closing(sqlite3.connect(store)) as database:
        assert database.execute("SELECT count(*) FROM format1_trials").fetchone() == (1,)


def test_two_points_with_one_old_label_get_neither_its_trials(calls):
    with pytest.warns(UserWarning, match="could not tell 2"):
        sweep(**old.MISTAKEN["keys"], store="keys.sqlite")
    assert len(calls) == 2


def test_a_setting_that_was_not_recorded_is_trusted_once_with_a_warning(calls):
    options = {"points": [{}], "store": "tensor-setting.sqlite"}
    with pytest.warns(UserWarning, match="did not record all of w"):
        assert sweep(old.first_number, settings={"w": old.Tensor(1)}, **options)["value"] == 1
    assert not calls
    with pytest.raises(ValueError, match="w has changed"):
        sweep(old.first_number, settings={"w": old.Tensor(2)}, **options)


@pytest.mark.parametrize("name", old.COMMANDS)
def test_error_rates_open_whole(name, calls, capsys):
    words = [*old.COMMANDS[name].split(), "--store", f"{name}.sqlite", "--json"]
    assert main(words) == 0 and not calls
    rows = json.loads(capsys.readouterr().out)["rows"]
    written = csv.DictReader(Path(f"{name}.csv").read_text().splitlines())
    for row, then in zip(rows, written, strict=True):
        for column in "detector", "vectors", "symbol_errors", "bit_errors":
            assert str(row[column]) == then[column]
    assert main([*words, "--seed", "9"]) == 1
    assert main([*words, "--vectors", str(rows[0]["vectors"] + 1)]) == 0
    assert len(calls) == len(rows)


def test_the_papers_figures_open_whole(calls):
    assert main(["reproduce", "--quick", "--trials", "1", "--workers", "1"]) == 0
    assert not calls and len(list(Path("figures").glob("*.csv"))) == 7


def test_a_pickled_sweep_finds_its_class():
    assert pickle.loads(b"coamp.experiments.runner\nSweep\n.") is Sweep
