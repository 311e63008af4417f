import json
import os
import subprocess
import sys
import warnings
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pytest

from oamp import priors
from oamp.cli import commands, main
from oamp.cli.outputs import check_outputs
from oamp.cli.priors import parse_prior
from oamp.cli.progress import progress
from oamp.cli.report import report
from oamp.status import Step


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Run a new subcommand with the given body."""
    monkeypatch.setattr(commands, "__path__", [str(tmp_path)])
    monkeypatch.delenv("OAMP_TRACEBACK", raising=False)

    def run(body):
        (tmp_path / "trial.py").write_text(f"import warnings\ndef command():\n    {body}\n")
        return main(["trial"])

    yield run
    sys.modules.pop("oamp.cli.commands.trial", None)


@pytest.mark.parametrize(
    ("body", "code", "err"),
    [
        ("pass", 0, ""),
        ("raise ValueError('two\\nlines')", 1, "error: two lines\n"),
        ("raise MemoryError", 1, "error: out of memory\n"),
        ("1 / 0", 1, "error: unexpected ZeroDivisionError"),
        ("raise KeyboardInterrupt", 130, ""),
        ("warnings.warn('take care')", 0, "warning: take care\n"),
    ],
)
def test_how_a_command_ends(run, capsys, body, code, err):
    with warnings.catch_warnings(action="error"):
        assert run(body) == code
    printed = capsys.readouterr().err
    assert printed.startswith(err) and printed.count("\n") == bool(err)


def test_traceback_on_request(run, monkeypatch):
    monkeypatch.setenv("OAMP_TRACEBACK", "1")
    with pytest.raises(ZeroDivisionError):
        run("1 / 0")


def test_version_and_unknown_command(capsys):
    assert main(["--version"]) == 0
    assert main(["slove"]) == 2
    out, err = capsys.readouterr()
    assert out == f"oamp {version('oamp')}\n"
    assert err.startswith("error: No such command") and err.count("\n") == 1


def test_help_loads_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "oamp", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {line.split("|")[-1].strip().split(".")[0] for line in done.stderr.splitlines()}
    assert "solve" in done.stdout and "typer" in loaded
    assert not loaded & {"numpy", "scipy", "numba", "matplotlib", "rich"}


def test_json_is_strict(capsys):
    fields = {
        "a": np.array([1.5, np.nan]),
        "b": -np.inf,
        "c": 1 + 2j,
        "d": Path("x"),
        "e": np.True_,
    }
    report(fields, as_json=True)
    expected = {"a": [1.5, None], "b": None, "c": [1, 2], "d": "x", "e": True}
    assert json.loads(capsys.readouterr().out) == expected


def test_summary(capsys):
    report({"noise_var": 1 / 3, "hidden": None, "many": np.arange(9)})
    lines = ["noise var  0.3333", "many       0, 1, 2, 3, 4, 5, ... (9 in all)"]
    assert capsys.readouterr().out.splitlines() == lines


@pytest.mark.parametrize("terminal", [False, True])
def test_progress_shows_only_on_a_terminal(capsys, monkeypatch, terminal):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    monkeypatch.setenv("TERM", "xterm")
    with progress("solving") as advance:
        advance(4, 10)
        advance()
        advance(Step(6, 1.0, np.array([0.1, 0.25])))
    out, err = capsys.readouterr()
    assert out == ""
    assert ("6/10" in err and "change 2.5e-01" in err) if terminal else err == ""


def test_outputs_may_not_collide(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("run.mat", "k.cfl", "k.hdr"):
        Path(name).touch()
    os.symlink("run.mat", "link.mat")
    check_outputs(inputs=["run.mat:A", None], arrays=["x.mat", None], images=["x.png"])
    for arguments, message in [
        ({"inputs": ["run.mat:A"], "arrays": ["link.mat"]}, "also an input"),
        ({"inputs": ["k"], "others": ["k.hdr"]}, "also an input"),
        ({"images": ["x.png"], "figures": [tmp_path / "x.png"]}, "another output"),
        ({"archives": ["x.npy"]}, "must end in"),
    ]:
        with pytest.raises(ValueError, match=message):
            check_outputs(**arguments)
    assert sorted(os.listdir()) == ["k.cfl", "k.hdr", "link.mat", "run.mat"]


@pytest.mark.parametrize(
    ("text", "prior"),
    [
        ("auto", None),
        ("bg:0.1", priors.BernoulliGaussian(0.1)),
        ("BG:0.1,2", priors.BernoulliGaussian(0.1, 2)),
        ("nonneg:0.2", priors.NonNegative(0.2)),
        ("gaussian:3", priors.Gaussian(var=3)),
        ("bpsk", priors.Discrete([-1, 1])),
        ("qpsk", priors.Discrete.qam(4)),
        ("16-QAM", priors.Discrete.qam(16)),
        ("discrete:0,1,1+2i", priors.Discrete([0, 1, 1 + 2j])),
        ("soft", priors.SoftThreshold()),
        ("soft:1.5", priors.SoftThreshold(1.5)),
    ],
)
def test_priors(text, prior):
    assert parse_prior(text) == prior


@pytest.mark.parametrize(
    "text", ["bg", "bg:0,1", "bg:x", "bg:1j", "bg:nan", "bpsk:1", "7qam", "l1"]
)
def test_bad_priors(text):
    with pytest.raises(ValueError, match=f"--prior {text}: "):
        parse_prior(text)


def test_the_program_says_once_that_it_is_compiling(tmp_path):
    (tmp_path / "run.py").write_text(COMPILING)
    variables = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    command = [sys.executable, "run.py", "--version"]
    cold, warm = (
        subprocess.run(command, cwd=tmp_path, env=variables, capture_output=True, check=True).stderr
        for _ in range(2)
    )
    assert cold.count(b"note: compiling") == 1 and not warm


COMPILING = """
from oamp._jit import kernel
from oamp.cli import main

def double(a): return 2 * a

double.__module__ = "oamp.cli"
main()
compiled = kernel(double)
compiled(1), compiled(0.5)
"""
