import importlib
import sys

import pytest


def test_the_block_names_the_extra_that_it_needs(monkeypatch):
    for name in "oamp.sionna", "oamp.sionna.detector":
        monkeypatch.delitem(sys.modules, name, raising=False)
    monkeypatch.setitem(sys.modules, "torch", None)
    with pytest.raises(ImportError, match=r"oamp\[sionna\]"):
        importlib.import_module("oamp.sionna")
