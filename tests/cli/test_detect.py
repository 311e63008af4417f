"""``oamp detect`` and ``oamp ber``."""

import csv
import json
import shlex

import numpy as np
import pytest
from PIL import Image
from scipy import sparse
from scipy.io import loadmat, savemat

from oamp.cli import main
from oamp.mimo import AFDM, OTFS, Constellation, Link, detect, error_rates

POINTS = Constellation("16qam").points


@pytest.fixture
def sent(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sent = Link((6, 3), "16qam").transmit(50, 10, 0)
    np.savez("in.npz", H=sent.H, y=sent.y, noise_var=sent.noise_var, x=POINTS[sent.indices])
    return sent


def run(line):
    return main(shlex.split(line))


def test_detect_writes_what_the_library_returns(sent, capsys):
    line = f"detect in.npz in.npz -c 16qam --noise-var {sent.noise_var} --sent in.npz --json"
    assert run(f"{line} -o out.npz --llr llr.csv --bits bits.npy --effort high") == 0
    found = detect(sent.H, sent.y, sent.noise_var, constellation="16qam", effort="high")
    with np.load("out.npz") as out:
        for name in "symbols", "indices", "bits", "llr":
            np.testing.assert_array_equal(out[name], getattr(found, name))
    np.testing.assert_array_equal(np.loadtxt("llr.csv", delimiter=","), found.llr.reshape(50, 12))
    np.testing.assert_array_equal(np.load("bits.npy"), found.bits.reshape(50, 12))
    summary = json.loads(capsys.readouterr().out)
    assert summary["symbol_errors"] == (found.indices != sent.indices).sum() > 0
    assert summary["ber"] == np.mean(found.bits != found.constellation.labels[sent.indices])
    assert summary["expected_ber"] == pytest.approx(np.mean(1 / (1 + np.exp(abs(found.llr)))))


@pytest.mark.parametrize(
    "noise", [np.array(0.3), np.linspace(0.2, 0.4, 50), np.eye(6) * np.ones((50, 1, 1)) + 0.1]
)
def test_detect_reads_the_matlab_layout(sent, noise):
    prior = np.random.default_rng(1).normal(size=(50, 3, 4))
    arrays = {"H": sent.H, "y": sent.y, "noise_var": np.atleast_1d(noise), "prior_llr": prior}
    savemat("in.mat", {key: np.moveaxis(arrays[key], 0, -1) for key in arrays} | {"points": POINTS})
    line = "detect in.mat in.mat -c in.mat --noise-var in.mat --prior-llr in.mat -o out.mat"
    assert run(f"{line} --batch-last") == 0
    found = detect(sent.H, sent.y, noise, constellation="16qam", prior_llr=prior)
    np.testing.assert_allclose(loadmat("out.mat")["extrinsic"], np.moveaxis(found.extrinsic, 0, -1))


@pytest.mark.parametrize("flag", ["0.05", "error.npy"])
def test_detect_takes_the_error_of_the_channel(sent, flag):
    error = 0.05 if flag == "0.05" else np.linspace(0, 0.1, 18).reshape(6, 3)
    H, y = sent.H[0], POINTS[sent.indices] @ (sent.H[0] + 0.2 * sent.H[1]).T
    np.savez("shared.npz", H=H, y=y)
    np.save("error.npy", error)
    line = "detect shared.npz shared.npz -c 16qam --noise-var 0.01 -o out.npz"
    assert run(f"{line} --channel-var {flag}") == 0
    found = detect(H, y, 0.01, constellation="16qam", channel_var=error)
    with np.load("out.npz") as out:
        np.testing.assert_array_equal(out["llr"], found.llr)


def test_detect_takes_a_constellation_for_each_stream(sent, capsys):
    x = np.column_stack([POINTS[sent.indices[:, :2]], np.ones(50)])
    wrong = x.copy()
    wrong[0, 2] = -1
    np.savez("mixed.npz", H=sent.H, y=(sent.H @ x[..., None])[..., 0], x=wrong, points=[1, -1])
    line = "detect mixed.npz mixed.npz -c 16qam,16qam,mixed.npz --noise-var 1e-3 --sent mixed.npz"
    assert run(f"{line} --json") == 0
    summary = json.loads(capsys.readouterr().out)
    assert (summary["ser"], summary["ber"]) == (1 / 150, 1 / 450)
    assert summary["expected_ber"] < 1e-9


def test_detect_keeps_the_other_variables_of_its_output(sent):
    savemat("work.mat", {"mine": 7})
    assert run("detect in.npz in.npz -c 16qam --noise-var 1 -o work.mat") == 0
    assert {"mine", "llr"} <= set(loadmat("work.mat"))


def test_detect_takes_one_column_vector(sent):
    savemat("in.mat", {"H": sent.H[0], "y": sent.H[0] @ POINTS[:3, None]})
    assert run("detect in.mat in.mat -c 16qam --noise-var 0 -o x.npy") == 0
    np.testing.assert_array_equal(np.load("x.npy"), POINTS[:3])


def test_ber_writes_a_table_and_a_plot(sent, capsys):
    line = "ber 4x2 -c qpsk --snr 0:40:20 --detectors ep:high,lmmse --vectors 500 --seed 3"
    assert run(f"{line} --correlation 0.5 -o rates.csv --plot rates.png") == 0
    link = Link((4, 2), "qpsk", correlation=0.5)
    rates = error_rates(link, [0, 20, 40], detectors=["ep:high", "lmmse"], vectors=500, seed=3)
    with open("rates.csv") as file:
        assert [float(row["ber"]) for row in csv.DictReader(file)] == [r.ber for r in rates.rows]
    assert f"{rates.rows[0].ser:.2e}" in capsys.readouterr().out
    with Image.open("rates.png") as picture:
        assert picture.width > picture.height


def test_ber_takes_channels_from_a_file(sent, capsys):
    assert run("ber in.npz -c 16qam --snr 5,60 --detectors ep --vectors 250 --json") == 0
    noisy, clean = json.loads(capsys.readouterr().out)["rows"]
    assert noisy["ser"] > 0.1 > clean["ser_high"] > clean["ser"] == 0


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("detect in.npz in.npz -c 17qam --noise-var 1", "unknown constellation"),
        ("detect in.npz in.npz -c 16qam --noise-var -1", "negative"),
        ("detect in.npz in.npz -c 16qam --noise-var 1 -o in.npz", "also an input"),
        ("detect in.npz in.npz:x -c 16qam --noise-var 1", "antennas"),
        ("detect in.npz in.npz -c 16qam --noise-var 1 --sent in.npz:y", "--sent has shape"),
        ("detect in.npz in.npz -c qpsk --noise-var 1 --sent in.npz", "not points"),
        ("detect in.npz in.npz -c 16qam --noise-var 1 --channel-var -1", "negative"),
        ("detect in.npz in.npz -c 16qam --noise-var 1 --channel-var in.npz:x", "must be real"),
        ("detect in.npz in.npz -c 16qam,qpsk --noise-var 1", "one for each stream"),
        ("ber 4x4 -c qpsk --snr 0:10:0", "FIRST:LAST:STEP"),
        ("ber 4x4 -c qpsk --snr 10:0:1", "between 1 and"),
        ("ber 4x4 -c qpsk --snr 5 --detectors zf", "method must be one of"),
        ("ber 4x4 -c qpsk --snr 5 -o rates.npy", "must end in .csv"),
    ],
)
def test_bad_input_gets_one_line(sent, capsys, line, words):
    assert run(line) != 0
    (message,) = capsys.readouterr().err.splitlines()
    assert words in message


@pytest.mark.parametrize(
    ("option", "U"), [("otfs:8,4", OTFS(8, 4)), ("afdm:32,0.1", AFDM(32, 0.1)), ("f.mat", AFDM(32))]
)
def test_detect_takes_a_sparse_channel_and_a_precoder(sent, capsys, option, U):
    H = sparse.diags_array([1, 0.5j], offsets=[0, -1], shape=(33, 32))
    x = POINTS[np.arange(96).reshape(32, 3) % 16]
    savemat("f.mat", {"H": H, "y": H @ (U @ x), "x": x, "U": U.toarray()})
    line = "detect f.mat f.mat -c 16qam --noise-var 1e-3 --sent f.mat --batch-last --json"
    assert run(f"{line} --precoder {option}") == 0
    summary = json.loads(capsys.readouterr().out)
    assert (summary["vectors"], summary["symbol_errors"]) == (3, 0)
    assert run(f"{line} --precoder otfs:8") != 0
    assert "like otfs:64,16" in capsys.readouterr().err
