import os
import shutil
import signal
import socket
import sqlite3
import subprocess
import sys
import time
from contextlib import closing
from functools import partial

import numpy as np
import pytest

from oamp.experiments import sweep

GRID = {"scale": [1, 2.5], "n": [3, 40]}


def make_trial():
    """A local function travels to workers by value, as one in a script or notebook does."""

    def trial(rng, scale, n, shift=0.0):
        a = rng.standard_normal((n, n))
        return {"top": scale * np.linalg.norm(a, 2) + shift, "corner": a[0, :2]}

    return trial


trial = make_trial()


def assert_same(one, other):
    assert one.points == other.points
    assert one.names == other.names
    for name in one.names:
        np.testing.assert_array_equal(one[name], other[name])


def test_mean_and_error_match_the_law_sampled():
    result = sweep(lambda rng, sd: rng.normal(3, sd), {"sd": [1, 10]}, trials=2000)
    assert result["value"].shape == (2, 2000)
    np.testing.assert_allclose(result.stderr("value"), np.array([1, 10]) / 2000**0.5, rtol=0.06)
    assert np.all(abs(result.mean("value") - 3) < 4 * result.stderr("value"))


def test_grid_order_and_selection():
    result = sweep(lambda rng, a, n: np.full(n, a), {"a": [1, 2], "n": np.array([1, 3])})
    assert [tuple(p.values()) for p in result.points] == [(1, 1), (1, 3), (2, 1), (2, 3)]
    assert result.at(n=3).mean("value").tolist() == [[1, 1, 1], [2, 2, 2]]
    assert np.isinf(result.at(n=1).stderr("value")).all()
    with pytest.raises(ValueError, match="differs in shape"):
        result["value"]
    with pytest.raises(KeyError, match="no point"):
        result.at(n=2)
    with pytest.raises(KeyError, match="returned value"):
        result["mse"]


def test_a_trial_depends_on_its_seed_point_and_number_alone():
    whole = sweep(trial, GRID, trials=4)
    assert len(np.unique(whole["corner"])) == whole["corner"].size
    part = sweep(trial, [{"n": np.int64(40), "scale": 1.0}], trials=2)
    np.testing.assert_array_equal(part["top"], whole.at(scale=1, n=40)["top"][:, :2])
    assert not np.any(sweep(trial, GRID, trials=4, seed=1)["top"] == whole["top"])


def test_paired_trials_share_their_random_numbers():
    top = sweep(trial, {"scale": [1, 2]}, settings={"n": 3}, trials=3, paired=True)["top"]
    np.testing.assert_array_equal(2 * top[0], top[1])
    assert len(set(top[0])) == 3


def test_results_do_not_depend_on_the_workers():
    assert_same(sweep(trial, GRID, trials=5), sweep(trial, GRID, trials=5, workers=2))


def test_trials_run_on_one_thread_and_the_limit_is_lifted(monkeypatch):
    from threadpoolctl import threadpool_info, threadpool_limits

    def threads(rng):
        return [int(os.environ["OMP_NUM_THREADS"]), *(p["num_threads"] for p in threadpool_info())]

    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    sweep(threads, [{}])
    with threadpool_limits(2):
        before = threads(None)
        assert np.all(sweep(threads, [{}])["value"] == 1)
        assert threads(None) == before


def test_a_dask_cluster_gives_the_same_results(tmp_path):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=2,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        local_directory=tmp_path,
    ) as cluster:
        address = cluster.scheduler_address
        remote = sweep(trial, GRID, trials=5, scheduler=address, store=tmp_path / "s.db")
        where = sweep(lambda rng: os.getpid(), [{}], trials=4, scheduler=address)
        with pytest.raises(ZeroDivisionError):
            sweep(lambda rng: 1 / 0, [{}], scheduler=address)
    assert_same(remote, sweep(trial, GRID, trials=5))
    assert os.getpid() not in where["value"]


def test_a_silent_scheduler_is_named():
    dask = pytest.importorskip("dask")
    with socket.socket() as ours, dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        ours.bind(("127.0.0.1", 0))
        with pytest.raises(OSError, match="no Dask scheduler answers"):
            sweep(trial, GRID, scheduler=f"tcp://127.0.0.1:{ours.getsockname()[1]}")


SCRIPT = """
import sys, time
import numpy as np
from oamp.experiments import sweep

def trial(rng, a):
    time.sleep(0.02)
    return a + rng.random()

def progress(done, total):
    print(done, flush=True)

result = sweep(trial, {"a": [0, 1]}, trials=30, workers=int(sys.argv[1]), store="s.db",
               progress=progress)
np.save("result.npy", result["value"])
"""


@pytest.mark.skipif(os.name != "posix", reason="kills a process group")
@pytest.mark.parametrize("workers", ["1", "2"])
def test_a_killed_sweep_resumes_with_nothing_lost(tmp_path, workers):
    (tmp_path / "run.py").write_text(SCRIPT)
    options = {"cwd": tmp_path, "stdout": subprocess.PIPE, "text": True}
    environment = os.environ | {"JOBLIB_TEMP_FOLDER": str(tmp_path)}
    with subprocess.Popen(
        [sys.executable, "run.py", workers], start_new_session=True, env=environment, **options
    ) as child:
        while int(child.stdout.readline()) < 10:
            time.sleep(0.001)
        os.killpg(child.pid, signal.SIGKILL)
        reported = max([10, *map(int, child.stdout.read().split())])
    assert not (tmp_path / "result.npy").exists()
    again = subprocess.run([sys.executable, "run.py", "1"], check=True, **options)
    counts = list(map(int, again.stdout.split()))
    assert counts[0] >= reported
    assert counts == list(range(counts[0], 61))
    unbroken = sweep(lambda rng, a: a + rng.random(), {"a": [0, 1]}, trials=30)
    np.testing.assert_array_equal(np.load(tmp_path / "result.npy"), unbroken["value"])


ORPHANS = """
import os, time
from oamp.experiments import sweep

def trial(rng):
    print(os.getpid(), flush=True)
    time.sleep(60)

sweep(trial, [{}], workers=2)
"""


@pytest.mark.skipif(os.name != "posix", reason="kills a process group")
def test_busy_and_idle_workers_end_when_their_parent_is_killed(tmp_path):
    options = {"stdout": subprocess.PIPE, "env": os.environ | {"JOBLIB_TEMP_FOLDER": str(tmp_path)}}
    with subprocess.Popen(
        [sys.executable, "-c", ORPHANS], start_new_session=True, **options
    ) as child:
        try:
            assert int(child.stdout.readline()) != child.pid
            child.kill()
            child.communicate(timeout=30)  # the pipe closes when the last that holds it has gone
        except subprocess.TimeoutExpired:
            os.killpg(child.pid, signal.SIGKILL)
            raise


def test_a_store_grows_by_points_and_trials_and_survives_a_failure(tmp_path):
    calls = []

    def counted(rng, a):
        calls.append(a)
        return {"file": rng.random() / a, "z": np.array([1j, np.nan], np.complex64)}

    store = tmp_path / "new" / "s.db"
    sweep(counted, {"a": [1]}, trials=2, store=store)
    with pytest.raises(ZeroDivisionError) as failure:
        sweep(counted, {"a": [1, 2, 0]}, trials=3, store=store)
    assert failure.value.__notes__ == ['in trial 0 at {"a": 0}']
    calls.clear()
    grown = sweep(counted, {"a": [2, 1]}, trials=3, store=store)
    assert sorted(calls) == [1, 2, 2]
    assert grown["z"].dtype == np.complex64
    assert_same(grown, sweep(counted, {"a": [2, 1]}, trials=3))


def test_the_one_file_holds_every_trial_that_was_reported(tmp_path):
    def copy(done, total):
        shutil.copy(tmp_path / "s.db", tmp_path / f"after{done}.db")

    whole = sweep(trial, GRID, trials=2, store=tmp_path / "s.db", progress=copy)
    for done in range(9):
        counts, store = {}, tmp_path / f"after{done}.db"
        assert_same(whole, sweep(trial, GRID, trials=2, store=store, progress=counts.setdefault))
        assert min(counts) == done


def scaled(factor):
    return lambda rng, scale, n: factor * scale


@pytest.mark.parametrize(
    ("before", "after", "message"),
    [
        ({}, {"seed": 1}, "the seed was 0, is 1"),
        ({}, {"paired": True}, "pairing"),
        ({}, {"settings": {"shift": 2}}, "shift was unset, is 2"),
        ({}, {"trial": lambda rng, scale, n: 0}, "trial function"),
        ({"trial": partial(trial, shift=1)}, {"trial": partial(trial, shift=2)}, "trial function"),
        ({"trial": scaled(1)}, {"trial": scaled(2)}, "trial function"),
        (
            {"settings": {"shift": np.zeros(5000)}},
            {"settings": {"shift": np.eye(1, 5000, 2500)[0]}},
            "shift has changed",
        ),
    ],
)
def test_a_store_refuses_other_settings(tmp_path, before, after, message):
    usual = {"trial": trial, "points": GRID, "store": tmp_path / "s.db"}
    first = sweep(**usual | before)
    with pytest.raises(ValueError, match=message):
        sweep(**usual | after)
    assert_same(first, sweep(**usual | before))


def test_a_store_with_no_results_takes_a_corrected_function(tmp_path):
    with pytest.raises(ZeroDivisionError):
        sweep(lambda rng: 1 / 0, [{}], store=tmp_path / "s.db")
    assert sweep(lambda rng: 1 / 2, [{}], store=tmp_path / "s.db")["value"] == 0.5


def test_other_files_and_versions_are_refused_and_left_alone(tmp_path):
    sweep(trial, GRID, store=tmp_path / "newer")
    for name, statement in [("newer", "PRAGMA user_version = 99"), ("other", "CREATE TABLE t (a)")]:
        with closing(sqlite3.connect(tmp_path / name)) as database:
            database.execute(statement)
    (tmp_path / "text").write_text("a day's notes\n")
    (tmp_path / "byte").write_text("x")
    for name in ["newer", "other", "text", "byte"]:
        content = (tmp_path / name).read_bytes()
        with pytest.raises(ValueError, match="version 99" if name == "newer" else "not a sweep"):
            sweep(trial, GRID, store=tmp_path / name)
        assert (tmp_path / name).read_bytes() == content
    with pytest.raises(OSError, match="cannot use"):
        sweep(trial, GRID, store=tmp_path)


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"trial": 3}, TypeError, "must be a function"),
        ({"trials": 0}, ValueError, "trials must be at least 1"),
        ({"trials": 2.5}, TypeError, "whole number"),
        ({"seed": -1}, ValueError, "seed"),
        ({"workers": 0}, ValueError, "workers"),
        ({"points": {"n": []}}, ValueError, "no points"),
        ({"points": {"n": 3}}, TypeError, "must be a list"),
        ({"points": [1, 2]}, TypeError, "list of dicts"),
        ({"settings": {"n": 3}}, ValueError, "both points and settings"),
        ({"trial": lambda rng, **_: None}, TypeError, "must return numbers"),
        ({"trial": lambda rng, n, **_: {str(n): 1}}, ValueError, "one trial returned"),
        ({"trial": lambda rng, **_: np.ones(rng.integers(99))}, ValueError, "in one trial"),
    ],
)
def test_bad_input_is_named(change, error, message):
    with pytest.raises(error, match=message):
        sweep(**{"trial": trial, "points": GRID, "trials": 2} | change)
