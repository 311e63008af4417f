"""Stores that commit bdf5991 wrote open whole, also after a kill or if they are read-only."""

import contextlib
import csv
import json
import os
import shutil
import tempfile
import zipfile
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pytest
import stored_sweeps_2 as old

from oamp.cli import main
from oamp.experiments import sweep
from oamp.sweeps import runner

NOBODY = 65534


@pytest.fixture(autouse=True)
def calls(monkeypatch):
    """Work among copies of the stores, where any user can reach, and list the trials run."""
    calls = []
    monkeypatch.setattr(runner, "_run", lambda *a, run=runner._run: calls.append(a) or run(*a))
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for number, into in (1, "format1"), (2, "."):
            with zipfile.ZipFile(Path(__file__).with_name(f"stores-{number}.zip")) as archive:
                archive.extractall(into)
        yield calls


@contextlib.contextmanager
def permissions(files, folders):
    if os.name != "posix":
        pytest.skip("sets POSIX permissions")
    paths, root = [Path(), *Path().rglob("*")], os.geteuid() == 0
    for path in paths:
        path.chmod(folders if path.is_dir() else files)
    if root:  # who may write anywhere
        os.seteuid(NOBODY)
    try:
        yield
    finally:
        if root:
            os.seteuid(0)
        for path in paths:
            path.chmod(0o700)


@pytest.mark.parametrize("name", old.SWEEPS)
def test_a_users_sweep_opens_whole_and_grows_as_a_new_one_would(name, calls):
    if "foreign" in name and not version("pylops").startswith("2.9."):
        pytest.skip("a PyLops operator is known by attributes that change with its version")
    store, draws = f"{name}.sqlite", np.load(f"{name}.npy")
    assert np.array_equal(old.run(name, store=store)["draw"], draws) and not calls
    grown = old.run(name, store=store, trials=3)["draw"]
    assert len(calls) == len(draws) and np.array_equal(grown, old.run(name, trials=3)["draw"])


@pytest.mark.parametrize("name", old.first.COMMANDS)
def test_error_rates_open_whole(name, calls, capsys):
    assert main([*old.first.COMMANDS[name].split(), "--store", f"{name}.sqlite", "--json"]) == 0
    written = csv.DictReader(Path(f"{name}.csv").read_text().splitlines())
    rows = json.loads(capsys.readouterr().out)["rows"]
    assert [row["bit_errors"] for row in rows] == [int(row["bit_errors"]) for row in written]
    assert not calls


def test_trials_left_in_a_side_file_by_a_kill_move_into_the_store(calls):
    assert Path("killed.sqlite-wal").stat().st_size

    def copy_at_the_start(done, total):
        if not calls:
            shutil.copy("killed.sqlite", "copy.sqlite")

    for store, progress in ("killed.sqlite", copy_at_the_start), ("copy.sqlite", None):
        calls.clear()
        result = sweep(**old.KILLED, store=store, progress=progress)
        assert np.array_equal(result["draw"], np.load("killed.npy"))
        assert len(calls) == result["draw"].size - old.FINISHED_BEFORE_THE_KILL
    assert not list(Path().glob("killed.sqlite-*"))


@pytest.mark.parametrize(("files", "folders"), [(0o444, 0o555), (0o444, 0o777), (0o666, 0o555)])
def test_read_only_stores_give_their_trials_and_stay_as_they_were(files, folders, calls):
    def contents():
        return {path: path.read_bytes() for path in Path().rglob("*.sqlite*")}

    draws = old.run("grid", store="new.sqlite")["draw"]
    before = contents()
    calls.clear()
    with permissions(files, folders):
        for store in "format1/grid.sqlite", "grid.sqlite", "new.sqlite":
            assert np.array_equal(old.run("grid", store=store)["draw"], draws)
        with pytest.raises(PermissionError, match=r"read-only.* lacks 5 of these 20 trials"):
            sweep(**old.KILLED, store="killed.sqlite")
    assert contents() == before and not calls
