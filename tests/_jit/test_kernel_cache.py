"""Each ``start`` loads a kernel's modules afresh, as a new process would."""

import errno
import importlib
import linecache
import sys

import pytest
from numba.core import caching
from numba.core.caching import IndexDataCacheFile

HELPERS = """
import numpy as np
from oamp._jit import inlined, intrinsic, kernel
from cached_constants import TABLE

@intrinsic
def low(context):
    from numba import types
    return types.int64(), lambda context, builder, *_: context.get_constant(types.int64, 1)

@inlined
def pasted(): return 10 + low()

@kernel
def called(): return 100 + TABLE[0]
"""
FILES = {
    "cached_constants": "import numpy as np\nTABLE = np.array([1000])\nSCALE = 10000",
    "cached_helpers": HELPERS,
    "cached_main": """
import cached_helpers
from cached_constants import SCALE
from cached_helpers import pasted
from oamp._jit import kernel

@kernel
def total(): return pasted() + cached_helpers.called() + SCALE
""",
}


@pytest.fixture
def start(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path / "cache"))

    def start(old="", new=""):
        """The kernel's value after an edit, and whether it came from the cache."""
        for name, text in FILES.items():
            path, edited = tmp_path / f"{name}.py", text.replace(old, new)
            if not path.exists() or path.read_text() != edited:
                path.write_text(edited)
        importlib.invalidate_caches()
        linecache.clearcache()
        total = importlib.import_module("cached_main").total
        try:
            return total(), bool(total.stats.cache_hits)
        finally:
            for name in FILES:
                del sys.modules[name]

    return start


@pytest.mark.parametrize(
    ("old", "new", "total"),
    [
        ("int64, 1)", "int64, 2)", 11112),
        ("return 10 +", "return 20 +", 11121),
        ("return 100 +", "return 200 +", 11211),
        ("[1000]", "[2000]", 12111),
        ("= 10000", "= 20000", 21111),
    ],
)
def test_an_edit_in_another_file_is_compiled_in(start, old, new, total):
    assert [start(), start()] == [(11111, False), (11111, True)]
    assert [start(old, new), start(old, new)] == [(total, False), (total, True)]


@pytest.mark.parametrize("failing", ["_save_index", "_save_data"])
def test_a_full_disk_neither_fails_a_call_nor_leaves_old_code_to_be_served(
    start, monkeypatch, failing
):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    start()
    edit = "+ SCALE", "+ SCALE + 1"
    with monkeypatch.context() as patch:
        patch.setattr(IndexDataCacheFile, failing, full)
        assert start(*edit) == (11112, False)
    assert [start(*edit), start(*edit)] == [(11112, False), (11112, True)]


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
def test_a_damaged_cache_is_written_again(start, tmp_path, pattern):
    start()
    for path in tmp_path.rglob(pattern):
        path.write_bytes(path.read_bytes()[:40])
    assert [start(), start()] == [(11111, False), (11111, True)]


def rename_the_file(patch):
    def renamed(self, function, original=caching.Cache.__init__):
        original(self, function)
        self._store = self.__dict__.pop("_cache_file")

    patch.setattr(caching.Cache, "__init__", renamed)


def rename_the_class(patch):
    patch.delitem(sys.modules, "oamp._jit.cache", raising=False)
    patch.delattr(caching, "FunctionCache")


def rename_a_method(patch):
    patch.setattr(caching.Cache, "_load_overload", lambda self, *_: self._cache_file.fetch())
    patch.setattr(caching.Cache, "_save_overload", lambda self, *_: self._cache_file.put())


@pytest.mark.parametrize("change", [rename_the_file, rename_the_class, rename_a_method])
def test_a_numba_with_other_private_names_compiles_uncached(start, monkeypatch, change):
    change(monkeypatch)
    assert [start(), start()] == [(11111, False), (11111, False)]
