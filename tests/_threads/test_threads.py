import multiprocessing
import os
import pickle
import subprocess
import sys
import textwrap
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np
import pytest
import scipy.sparse
from planted import nmse, plant
from threadpoolctl import threadpool_info, threadpool_limits

import oamp
from oamp import _threads
from oamp._one_thread import one_blas_thread, one_thread
from oamp.linear import tridiagonal
from oamp.operators import PartialDCT, PartialHadamard


@pytest.mark.parametrize("kind", [PartialDCT, PartialHadamard])
def test_threads_do_not_change_the_answer(monkeypatch, kind):
    case = plant(np.random.default_rng(0), kind(2**19, 2**18, scramble=True))
    answers = []
    for threads in 1, 3:
        monkeypatch.setattr(_threads, "thread_count", lambda threads=threads: threads)
        answers.append(oamp.solve(case.A, case.y).x)
    assert nmse(*answers) < -200 and nmse(answers[1], case.x) < -44


def python(code, folder, **variables):
    """What a script prints, started with no limits on threads but those given."""
    (folder / "script.py").write_text(textwrap.dedent(code))
    free = {name: value for name, value in os.environ.items() if "_NUM_THREADS" not in name}
    command = [sys.executable, "script.py"]
    done = subprocess.run(
        command, cwd=folder, env=free | variables, capture_output=True, timeout=300
    )
    assert not done.stderr, done.stderr.decode()
    return done.stdout.decode().split()


def limits():
    return {info["filepath"]: info["num_threads"] for info in threadpool_info()}


@pytest.fixture
def four_threads(monkeypatch):
    """As on a machine of four cores with no limits set, and with OpenMP loaded."""
    import sklearn.cluster  # noqa: F401

    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: range(4), raising=False)
    monkeypatch.setattr(os, "cpu_count", lambda: 4)
    monkeypatch.setattr("joblib.cpu_count", lambda: 4)
    monkeypatch.setattr(_threads, "_quota", cache(_threads._quota.__wrapped__))
    for name in "OMP", "OPENBLAS", "MKL":
        monkeypatch.delenv(f"{name}_NUM_THREADS", raising=False)
    with threadpool_limits(4):
        yield


@pytest.mark.parametrize(
    ("text", "count"), [("1,1", 1), ("3,1", 3), (" 2 ", 2), ("9", 4), ("0", 1), ("", 4), ("x", 4)]
)
def test_omp_num_threads_is_obeyed_in_every_form(four_threads, monkeypatch, text, count):
    monkeypatch.setenv("OMP_NUM_THREADS", text)
    assert _threads.thread_count() == count


def test_a_containers_quota_is_obeyed(four_threads, monkeypatch):
    monkeypatch.setattr("joblib.cpu_count", lambda: 3)
    assert _threads.thread_count() == 3
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    assert _threads.thread_count() == 2


def test_an_affinity_that_widens_is_followed(four_threads, monkeypatch):
    with monkeypatch.context() as pinned:
        pinned.setattr(os, "sched_getaffinity", lambda pid: range(2))
        pinned.setattr("joblib.cpu_count", lambda: 2)
        assert _threads.thread_count() == 2
    assert _threads.thread_count() == 4


@pytest.mark.parametrize("api", [None, "blas", "openmp"])
def test_threadpool_limits_are_obeyed_but_not_our_own_hold_on_blas(four_threads, api):
    with threadpool_limits(3, user_api=api):
        assert len(_threads.split(lambda start, stop: 0, 100)) == 3
        with one_blas_thread, one_blas_thread:
            assert _threads.thread_count() == 3 and set(limits().values()) == {1}
        with one_thread:
            assert _threads.thread_count() == 1
    assert _threads.thread_count() == 4


def test_a_variable_for_blas_alone_leaves_the_kernels_their_threads(four_threads, monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")
    with threadpool_limits(1, user_api="blas"):
        assert _threads.thread_count() == 4


@pytest.mark.parametrize("hold", [one_blas_thread, one_thread], ids=["blas", "all"])
def test_limits_come_back_when_the_first_thread_in_is_the_first_out(four_threads, hold):
    before = limits()
    with ThreadPoolExecutor(1) as other:
        theirs = other.submit(limits).result()
        with hold:
            other.submit(hold.__enter__).result()
        during = other.submit(limits).result()
        other.submit(hold.__exit__).result()
        assert set(during.values()) == {1}
        assert limits() == before and other.submit(limits).result() == theirs
    assert "OMP_NUM_THREADS" not in os.environ


@pytest.mark.skipif(not hasattr(os, "fork"), reason="forks")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_child_is_not_held_by_threads_that_it_lacks(four_threads):
    def in_a_child():
        reader, writer = multiprocessing.Pipe(duplex=False)
        child = multiprocessing.get_context("fork").Process(
            target=lambda: writer.send((limits(), _threads.split(lambda start, stop: stop, 4)))
        )
        child.start()
        writer.close()
        child.join()
        return reader.recv()

    free = in_a_child()
    with ThreadPoolExecutor(1) as other:
        other.submit(one_thread.__enter__).result()
        held = in_a_child()
        other.submit(one_thread.__exit__).result()
    assert held == free and len(free[1]) > 1


def test_slices_run_at_once_and_may_split_again_or_fail(four_threads):
    everyone = threading.Barrier(4, timeout=60)

    def work(start, stop):
        everyone.wait()
        return sum(_threads.split(lambda a, b: sum(range(start + a, start + b)), stop - start))

    assert _threads.split(work, 16) == [6, 22, 38, 54]
    with pytest.raises(ZeroDivisionError):
        _threads.split(lambda start, stop: 1 / (start - 3), 4)


def test_work_is_done_where_no_thread_can_start(four_threads, monkeypatch):
    def refuse(thread):
        raise RuntimeError("can't start new thread")

    monkeypatch.setattr(threading.Thread, "start", refuse)
    monkeypatch.setattr(_threads, "_pool", lambda pid: _threads._Pool())
    assert _threads.split(lambda start, stop: stop, 8) == [2, 4, 6, 8]


def test_openmp_that_a_trial_loaded_does_not_hold_the_kernels_afterwards(tmp_path):
    script = """
        from oamp._threads import thread_count
        from oamp.experiments import sweep

        before = thread_count()
        sweep(lambda rng: bool(__import__("sklearn.cluster")), [{}])
        print(thread_count(), before)
    """
    after, before = python(script, tmp_path)
    assert after == before


def test_kernels_load_and_run_in_a_thread_that_outlives_the_main_one(tmp_path):
    script = """
        import threading, numpy as np, oamp

        def work():
            threading.main_thread().join()
            from oamp import _threads
            _threads.thread_count = lambda: 2
            A = oamp.operators.PartialHadamard(2**18, [0, 1], row_norms=1)
            print(*A @ np.ones(2**18))

        threading.Thread(target=work).start()
    """
    assert python(script, tmp_path) == ["512.0", "0.0"]


def test_threaded_solves_leave_the_warning_filters_alone(monkeypatch):
    rng = np.random.default_rng(0)
    A = rng.normal(size=(260, 300))
    solver, signals = oamp.Solver(A), rng.choice([-1.0, 1.0], (4, 300))  # so the prior is enriched

    def solve(x):
        return solver.solve(A @ x + 0.1 * np.sin(np.arange(260)), method=oamp.OAMP()).x

    solve(signals[0])  # imports and compilation may catch warnings, once
    filters, entries, enter = list(warnings.filters), [], warnings.catch_warnings.__enter__
    monkeypatch.setattr(
        warnings.catch_warnings, "__enter__", lambda c: entries.append(c) or enter(c)
    )
    with ThreadPoolExecutor(4) as pool:
        assert np.array_equal(np.sign(list(pool.map(solve, signals))), signals)
    assert not entries and warnings.filters == filters


@pytest.mark.parametrize("unit", [1, 1j])
def test_threads_that_share_a_solver_take_turns_in_lapack(unit, monkeypatch):
    """ormqr writes to its reflectors for a moment, which is drawn out here."""
    inside, crowds, find = [], [], tridiagonal.get_lapack_funcs

    def watched(name, *arrays):
        def multiply(side, mode, reflectors, *others):
            inside.append(id(reflectors))
            time.sleep(0.001)
            crowds.append(inside.count(id(reflectors)))
            try:
                return find(name, *arrays)(side, mode, reflectors, *others)
            finally:
                inside.remove(id(reflectors))

        return multiply if name in ("ormqr", "unmqr") else find(name, *arrays)

    monkeypatch.setattr(tridiagonal, "get_lapack_funcs", watched)
    rng = np.random.default_rng(0)
    A = rng.normal(size=(150, 200)) + unit * rng.normal(size=(150, 200))
    solver, ys = oamp.Solver(A), [plant(rng, A).y for _ in range(4)]

    def solve(y):
        return solver.solve(y, prior=oamp.priors.BernoulliGaussian(0.1), method=oamp.OAMP()).x

    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(solve, ys))
    assert np.array_equal(together, [solve(y) for y in ys]) and max(crowds) == 1


@pytest.mark.parametrize("method", [None, oamp.EP(), *map(oamp.OAMP, ["pinv", "cg", "memory"])])
@pytest.mark.parametrize("kind", [np.asarray, scipy.sparse.csr_array])
def test_a_used_solver_can_be_pickled(kind, method):
    rng = np.random.default_rng(0)
    case = plant(rng, rng.normal(size=(120, 200)))
    solver = oamp.Solver(kind(case.A))
    x = solver.solve(case.y, method=method).x
    assert nmse(pickle.loads(pickle.dumps(solver)).solve(case.y, method=method).x, x) < -100


@pytest.mark.parametrize("kind", [PartialDCT, PartialHadamard])
def test_a_used_solver_of_a_long_transform_can_be_pickled(kind):
    case = plant(np.random.default_rng(0), kind(2**17, 2**16, scramble=True))
    solver = oamp.Solver(case.A)
    x = solver.solve(case.y).x
    assert nmse(pickle.loads(pickle.dumps(solver)).solve(case.y).x, x) < -100
