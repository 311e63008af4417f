"""Different values never share an identity, and one value keeps its own."""

import collections
import dataclasses
import datetime
import decimal
import fractions
import functools
import importlib
import linecache
import math
import os
import re
import subprocess
import sys
import threading
import types
from pathlib import Path

import numpy as np
import pandas as pd
import pylops
import pytest
import scipy.fft
import scipy.linalg
import scipy.sparse
import scipy.special
import scipy.stats
import stored_sweeps
from scipy.sparse.linalg import LinearOperator, aslinearoperator
from stored_sweeps import MATRIX, Tensor

import oamp
from oamp.experiments import ensembles, sweep
from oamp.sweeps import declared
from oamp.sweeps.identity import describe


class Shared:
    """Like PyTorch's tensor, it offers DLPack, and its pickle holds an address."""

    def __init__(self, values, dtype="f4"):
        self._array = np.array(values, dtype)
        self.dtype, self.tolist = self._array.dtype, self._array.tolist
        self.__dlpack__ = self._array.__dlpack__

    def __reduce__(self):
        return Shared, (id(self),)


def closed_over(value):
    return lambda: value


def class_with(number):
    class Local:
        def value(self):
            return number

    return Local


def decorated(number):
    @functools.wraps(oamp.solve)
    def wrapper():
        return number

    return wrapper


def typed_at_a_prompt(text, **outside):
    return eval(text, outside)


def one_in(size, place, dtype=float):
    return np.eye(1, size, place, dtype)[0]


def loop(*items):
    whole = list(items)
    whole.append(whole)
    return whole


def values():
    """All different, in groups that are easily confused."""
    frame = pd.DataFrame({"a": [1.0, 2.0], "b": ["x", None]})
    pair = collections.namedtuple("pair", "a b")
    masked = np.ma.array(MATRIX, mask=MATRIX > 3)
    return [
        *(lambda x: x, lambda x: 2 * x, lambda x: x + 2, lambda x, y=1: x, lambda x, y=2: x),
        *(lambda: lambda: 1, (lambda: lambda: 1)(), lambda: 2, lambda: "2", lambda: None),
        *map(closed_over, [np.sin, np.cos, [1], [2], {"a": 1}, None, Tensor(1), Tensor(2)]),
        *(typed_at_a_prompt("lambda: f()", f=f) for f in (min, max)),
        *(typed_at_a_prompt(f"lambda x: x {op} 1") for op in "+-<"),
        *(class_with(1), class_with(2), class_with(1)(), class_with(2)(), *map(decorated, [1, 2])),
        *(functools.cache(closed_over(k)) for k in (1, 2)),
        *(
            sum,
            np.sum,
            "sum",
            math.expm1,
            np.expm1,
            scipy.special.expm1,
            float,
            "float",
            np.dtype("f"),
        ),
        *(np.linalg.norm, scipy.linalg.norm, scipy.fft.dct, scipy.fft.idct, np, "numpy"),
        *(MATRIX.dot, MATRIX.T.dot, "a".join, "b".join, np.add.reduce, np.multiply.reduce),
        *(Tensor(1), Tensor(2), Shared([1]), Shared([2]), Shared([[1]]), Shared([1], "f8")),
        *({1: 0}, {"1": 0}, {(1, 2): 0}, {"<set>": ["1"]}, {1}, ["1"], {"1"}, pair(1, 2), [1, 2]),
        *(1 / 3, fractions.Fraction(1, 3), decimal.Decimal("0.1"), 0.1, 2**53, 2**53 + 1),
        *(1j, "1j", b"1j", "b'1j'", True, 1, None, "null", float("nan"), "NaN", "cycle"),
        *(
            np.datetime64(1, "ns"),
            np.datetime64(1, "s"),
            datetime.date(2000, 1, 1),
            loop(),
            loop(1),
        ),
        *(np.ones(2, "f4"), np.ones(2), np.ones((2, 1)), np.ones((0, 2)), np.ones((0, 3)), []),
        *(one_in(5000, 2500), one_in(5000, 2501), one_in(20, 1, object), one_in(20, 2, object)),
        *(one_in(20, 1, np.longdouble), np.zeros(2, "i1,f8"), np.ones(2, "i1,f8")),
        *(MATRIX, MATRIX.T, masked, np.ma.array(MATRIX, mask=MATRIX > 2), masked.filled()),
        *(scipy.sparse.csr_array(MATRIX), scipy.sparse.csr_matrix(MATRIX)),
        *(scipy.sparse.csr_array(2 * MATRIX), scipy.sparse.dok_array(MATRIX)),
        *(pylops.MatrixMult(MATRIX), pylops.MatrixMult(2 * MATRIX), pylops.FirstDerivative(4)),
        *(
            aslinearoperator(MATRIX),
            *(LinearOperator((2, 2), f, dtype=float) for f in (abs, np.sin)),
        ),
        *(frame, frame[::-1], frame.set_axis([5, 6]), frame.rename(columns={"a": "c"}), frame.T),
        *(frame.a, frame.a.rename("c"), frame.a.astype("f4"), frame.a.astype("Int64"), frame.index),
        *(pd.Series(pd.Categorical(["x"], categories=c)) for c in (["x"], ["x", "y"])),
        *(pd.Series(pd.date_range("2000", periods=2, tz=zone)) for zone in (None, "UTC")),
        *(frame.set_index(["a", "b"]).index, pd.Timestamp(0), pd.NA, pd.NaT),
        *(scipy.stats.norm(0, 1), scipy.stats.norm(0, 2), scipy.stats.laplace(0, 1)),
        *(np.random.default_rng(1), np.random.default_rng(2), re.compile("a"), re.compile("b")),
        *(slice(1), slice(2), ..., collections.OrderedDict(a=1, b=2), collections.deque([1, 2])),
        *(types.SimpleNamespace(a=1), {"a": 1}, {"SimpleNamespace": {"a": 1}}),
        *(dataclasses.make_dataclass("Gaussian", ["mean", "var"])(0, 1), *stored_sweeps.ours()),
        *(ensembles.partial_haar(3, 6, seed, lazy=True) for seed in (0, 1)),
        *(stored_sweeps.Colour.RED, stored_sweeps.Colour.BLUE, stored_sweeps.Laplace(2)),
    ]


def test_different_values_have_different_descriptions():
    groups = collections.defaultdict(list)
    for value in values():
        groups[describe(value)].append(value)
    assert not [group for group in groups.values() if len(group) > 1]


def test_descriptions_are_the_same_in_another_process():
    here = Path(__file__).parent
    script = (
        f"import sys; sys.path[:0] = {[str(here), str(here.parent)]}; import test_identity as t\n"
        "print(*map(t.describe, t.values()), sep='\\n')"
    )
    environment = os.environ | {"PYTHONHASHSEED": "1"}
    there = subprocess.check_output([sys.executable, "-c", script], env=environment, text=True)
    assert there.splitlines() == [describe(value) for value in values()]


def test_each_point_gets_its_own_result_from_a_store(tmp_path):
    def draw(rng, value):
        return rng.random()

    def place(rng, value):
        return [other is value for other in every].index(True)

    every = values()
    assert sweep(place, {"value": every})["value"].ravel().tolist() == list(range(len(every)))
    first, done = sweep(draw, {"value": every}, store=tmp_path / "s"), []
    again = sweep(
        draw, {"value": values()}, store=tmp_path / "s", progress=lambda *n: done.append(n)
    )
    assert done == [(len(every), len(every))] and np.array_equal(first["value"], again["value"])
    assert first.at(value=every[1])["value"] == first["value"][1]


def test_equal_values_of_different_types_are_run_apart_but_found_together():
    equal = [1, 1.0, np.float32(1), 0.0, -0.0, (1, 2), [1, 2], np.array([1, 2]), "a", Path("a"), 1]
    texts = list(map(repr, equal))
    result = sweep(lambda rng, v: texts.index(repr(v)), {"v": equal})
    assert result["value"].ravel().tolist() == [*range(10), 0]
    assert len(result.at(v=1).points) == 4
    assert sweep(lambda rng, v: 7, [{"v": np.ones(2, "f4")}]).at(v=[1, 1])["value"] == 7


def test_functions_that_differ_only_in_what_they_change_are_run_apart():
    def counter(count):
        def step():
            nonlocal count
            count += 1
            return count

        return step

    result = sweep(lambda rng, f: f(), {"f": [counter(0), counter(10)]})
    assert result["value"].ravel().tolist() == [1, 11]


@pytest.mark.parametrize(
    "value",
    [threading.Lock(), (k for k in "ab"), closed_over(threading.Lock()), np.frompyfunc(abs, 1, 1)],
)
def test_what_cannot_be_described_is_refused_where_it_matters(value, tmp_path):
    with pytest.raises(TypeError, match="point 1 cannot be told from other values"):
        sweep(lambda rng, v: 0, {"v": [0, value]})
    with pytest.raises(TypeError, match="the setting v cannot be told"):
        sweep(lambda rng, v: 0, [{}], settings={"v": value}, store=tmp_path / "s")
    assert not (tmp_path / "s").exists()
    assert sweep(lambda rng, v: 3, [{}], settings={"v": value})["value"] == 3


def unsorted():
    return scipy.sparse.csr_array(([1.0, 2, 3, 4], [2, 0, 1, 1], [0, 2, 4]))


@pytest.mark.filterwarnings("ignore::oamp.ConvergenceWarning")
@pytest.mark.parametrize(
    "make",
    [
        unsorted,
        lambda: scipy.sparse.coo_matrix(unsorted()),
        lambda: pylops.Restriction(6, [1, 4]) @ pylops.FirstDerivative(6),
        lambda: pylops.MatrixMult(unsorted()),
        lambda: aslinearoperator(unsorted()),
        lambda: oamp.operators.PartialDCT(8, 4),
        lambda: oamp.Solver(MATRIX),
        lambda: pd.DataFrame(MATRIX),
    ],
)
def test_using_a_setting_does_not_change_it(make, tmp_path):
    def trial(rng, A, prior):
        if scipy.sparse.issparse(A):
            A.sum_duplicates()
        if isinstance(A, oamp.Solver):
            return A.solve(np.ones(4), prior=prior).mse
        return oamp.solve(A, np.ones(A.shape[0]), prior=prior).mse

    A, prior, starts = make(), oamp.priors.Gaussian(), []
    for trials, matrix in enumerate([A, A, make()], 1):
        done, options = [], {"settings": {"A": matrix, "prior": prior}, "store": tmp_path / "s"}
        sweep(trial, [{}], trials=trials, progress=lambda n, _, d=done: d.append(n), **options)
        starts.append(done[0])
    assert starts == [0, 1, 2]


MODULE = """
import numpy as np
DATA, LOG, SEEN, CALLS = np.ones(2), [], {}, 0
def helper(): return 1
def trial(rng, f=None):
    global CALLS
    CALLS += 1
    LOG.append(1)
    SEEN[CALLS] = 1
    return DATA.sum() + helper()
both = lambda: 5, lambda rng, f=None: 7
"""


@pytest.fixture
def load(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def load(text, name):
        (tmp_path / name).write_text(text)
        spec = importlib.util.spec_from_file_location("mine", tmp_path / name)
        spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
        return module

    return load


@pytest.mark.parametrize(
    ("old", "new", "as_trial", "as_setting"),
    [
        ("    return DATA", "    # a remark\n    return   DATA", True, True),
        ("return 1", "return 2", True, False),
        ("+ helper", "- helper", False, False),
        ("np.ones(2)", "np.ones(3)", False, False),
    ],
)
def test_which_edits_a_store_accepts(load, tmp_path, old, new, as_trial, as_setting):
    def accepts(module, **options):
        try:
            return bool(sweep(options.pop("trial", module.trial), [{}], **options))
        except ValueError:
            return False

    before, after = load(MODULE, "a.py"), load(MODULE.replace(old, new), "b.py")
    for module, wanted in (before, True), (before, True), (after, as_trial):
        assert accepts(module, store=tmp_path / "t") == wanted
    for module, wanted in (before, True), (after, as_setting):
        options = {"trial": module.both[1], "settings": {"f": module.trial}}
        assert accepts(module, store=tmp_path / "s", **options) == wanted


def test_a_lambda_outlasts_an_edit_beside_it_and_running_code_is_not_taken_from_the_disk(load):
    first, second = load(MODULE, "a.py"), load(MODULE.replace("5", "5 + 6"), "b.py")
    assert describe(first.both[1]) == describe(second.both[1])
    edited = load(MODULE.replace("7", "8"), "a.py")
    linecache.clearcache()
    assert describe(first.both[1]) != describe(edited.both[1])


def test_a_trial_is_known_by_what_it_encloses(tmp_path):
    def make(options):
        return lambda rng: options["a"]

    sweep(make({"a": 1}), [{}], store=tmp_path / "s")
    with pytest.raises(ValueError, match="trial function"):
        sweep(make({"a": 2}), [{}], store=tmp_path / "s")


def test_the_librarys_own_things_are_known_by_declared_names():
    from oamp.mimo.rates import _trial

    prior = '{"<oamp.BernoulliGaussian>": {"rho": 0.5, "var": 2}}'
    assert describe(oamp.priors.BernoulliGaussian(0.5)) == prior
    assert describe(_trial) == '{"<function>": "error rates"}'
    assert describe(oamp.predict) == '{"<function>": "oamp.predict"}'
    link = oamp.mimo.Link((2, 2), "qpsk")
    before, link._scratch = describe(link), 1
    assert describe(link) == before

    later = dataclasses.make_dataclass("EP", [("damping", float, None), ("extra", int, 0)])
    later.__module__ = "oamp.elsewhere"
    assert describe(later(0.5)) == describe(oamp.EP(0.5)) != describe(later(0.5, extra=1))
    assert declared.own_state(later(0.5, extra=1)) == {"damping": 0.5, "extra": 1}
