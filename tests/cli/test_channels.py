"""`oamp solve` with --channel, --joint and --groups."""

import json

import numpy as np
import pytest
from planted import nmse

from oamp.channels import Clipped, Magnitude, Poisson, Quantised, Robust, Sign
from oamp.cli import main
from oamp.cli.channels import parse_channel


@pytest.fixture
def x(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    A = rng.normal(size=(110, 200)) / 200**0.5
    x = 2 * rng.normal(size=(200, 3)) * np.repeat(rng.permutation(50) < 9, 4)[:, None]
    np.save("A.npy", A)
    np.save("y.npy", np.clip(A @ x + 0.01 * rng.normal(size=(110, 3)), -0.7, 0.7))
    np.savetxt("labels.csv", np.arange(200) // 4)
    return x


@pytest.mark.parametrize("flags", ["--joint", "--groups 4", "--groups labels.csv --plot x.png"])
def test_a_channel_with_a_shared_support(x, flags, capsys):
    assert main(f"solve A.npy y.npy -o x.npy --json --channel clipped {flags}".split()) == 0
    assert "high=0.7" in json.loads(capsys.readouterr().out)["channel"][0]
    assert nmse(np.load("x.npy"), x) < -28


def test_without_the_channel_it_is_named(x, capsys):
    main(["solve", "A.npy", "y.npy", "--max-iter", "20"])
    assert "--channel clipped" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--channel square", "expected sign"),
        ("--channel quantised:1,0", "must be sorted"),
        ("--channel clipped:a,1", "'a' is not a number"),
        ("--channel poisson", "cannot be negative"),
        ("--channel poisson:link=square", "'log' or 'identity'"),
        ("--channel poisson:identity", "link=log|identity"),
        ("--channel sign:link=log", "expected sign"),
        ("--groups 7", "does not divide"),
        ("--groups y.npy", "one label for each"),
        ("--groups labels.csv -o labels.csv", "labels.csv"),
    ],
)
def test_mistakes_are_named(x, flags, message, capsys):
    assert main(f"solve A.npy y.npy {flags}".split()) not in (0, 3)
    assert message in " ".join(capsys.readouterr().err.split())


def test_every_channel_can_be_written():
    written = {
        "sign:0.1": Sign(0.1),
        "quantized:-1,0,1": Quantised([-1, 0, 1]),
        "clipped:-inf,2": Clipped(-np.inf, 2),
        "robust": Robust(),
        "robust:0.1,4,0.01,100": Robust((0.1, 0.01), (4, 100)),
        "Magnitude": Magnitude(),
        "poisson:2": Poisson(2),
        "poisson:link=identity": Poisson(link="identity"),
        "poisson:0.5, link=identity": Poisson(0.5, "identity"),
        "sign:threshold=-1.5": Sign(threshold=-1.5),
        "gaussian": None,
    }
    assert {text: parse_channel(text) for text in written} == written
