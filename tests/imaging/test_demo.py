import re
import runpy
import sys
from pathlib import Path

from oamp.io import read_array


def test_the_demo_reaches_28_db_and_draws(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["demo.py", str(tmp_path / "demo.png")])
    runpy.run_path(str(Path(__file__).parents[2] / "examples" / "demo.py"))
    assert float(re.search(r"PSNR ([\d.]+) dB", capsys.readouterr().out)[1]) > 28
    assert read_array(tmp_path / "demo.png").std() > 0.1
