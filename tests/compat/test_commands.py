"""Every command and flag of commit fc4913d, with the files and the JSON fields that they gave."""

import json
from pathlib import Path

import numpy as np
import pytest

import oamp
from oamp.cli import main

RUN = "status iterations seconds noise_var mse output plot"
SOLVE = f"{RUN} rows columns method prior estimated_nmse_db residual var"
PREDICT = (
    "ratio noise_var mse nmse_db iterations_needed bayes_optimal_nmse_db genie_nmse_db note "
    "mse_by_iteration noiseless_ratio plot"
)


@pytest.fixture(autouse=True)
def data(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    A = rng.normal(size=(160, 256)) / 160**0.5
    x = rng.normal(size=256) * (rng.random(256) < 0.1)
    image = np.exp(-(np.hypot(*np.mgrid[-2:2:16j, -2:2:16j]) ** 2))
    arrays = {"A": A, "x": x, "y": A @ x + 0.01 * rng.normal(size=160), "image": image}
    np.savez("p.npz", seen=A @ image.ravel(), **arrays)
    return arrays


@pytest.fixture
def run(capsys):
    def run(line, fields="", codes=(0,)):
        """The summary of a command, which must also write each file called out.* in its line."""
        assert main([*line.split(), "--json"]) in codes
        summary = json.loads(capsys.readouterr().out)
        assert summary.keys() >= set(fields.split())
        for word in line.split():
            assert not word.startswith("out.") or Path(word).stat().st_size
        return summary

    return run


def test_version(capsys):
    assert main(["--version"]) == 0 and capsys.readouterr().out == f"oamp {oamp.__version__}\n"


def test_help_and_exit_codes(capsys, run):
    for name in "solve", "predict", "reproduce", "detect", "ber", "image", "mri":
        assert main(["--help"]) == 0 and name in capsys.readouterr().out
        assert main([name, "-h"]) == 0 and "--json" in capsys.readouterr().out
    assert main(["solve", "none.npy", "p.npz"]) == 1
    assert main(["solve", "--no-such-option"]) == 2
    assert run("solve p.npz p.npz --max-iter 2 --output out.csv", codes=[3])["iterations"] == 2


def test_solve(run, data):
    summary = run(
        "solve p.npz:A p.npz:y -o out.npy --var out.mat --plot out.png --shape 16x16 --rows 150 "
        "--prior bg:0.1,1 --noise-var 1e-4 --damping 0.9 --max-iter 100 --tol 1e-3",
        SOLVE,
    )
    assert (summary["status"], summary["rows"], summary["columns"]) == ("converged", 150, 256)
    assert np.allclose(np.load("out.npy"), data["x"], atol=0.1)
    assert oamp.io.read_array("out.mat:var").size == 256
    for method in "auto", "oamp", "lmmse", "pinv", "mf", "cg", "memory", "amp", "ep":
        assert run(f"solve p.npz p.npz --method {method}", SOLVE, [0, 3])["residual"] < 0.1
    for prior in "auto nonneg:0.1 gaussian:2 bpsk qpsk 16qam discrete:0,1+2i soft soft:1.5".split():  # noqa: SIM905
        run(f"solve p.npz p.npz --prior {prior} --max-iter 2", SOLVE, [0, 3])


def test_predict(run):
    summary = run("predict --prior bg:0.1 --ratio 0.35 --matrix orthogonal --snr 50", PREDICT)
    assert summary["nmse_db"] == pytest.approx(-54.24, abs=0.05)
    summary = run("predict --prior gaussian -n 100 --matrix iid --target -3 --iterations 3")
    assert summary["target_ratio"] == pytest.approx(0.5, abs=0.01)
    assert summary["target_measurements"] in (50, 51) and summary["noiseless_measurements"] >= 99
    run("predict p.npz --prior gaussian --noise-var 0.1 --complex --plot out.png", PREDICT)
    run("predict --prior soft:1 --signal bpsk -m 60 -n 100 --kappa 3 --iterations 2", PREDICT)
    for method in "oamp", "lmmse", "pinv", "mf", "amp":
        run(f"predict --prior gaussian --ratio 0.5 --iterations 2 --method {method}", PREDICT)


def test_detect(run):
    link = oamp.mimo.Link((6, 3), "qpsk")
    sent, points = link.transmit(10, 25, 0), link.constellation.points
    arrays = {"H": sent.H, "y": sent.y, "x": points[sent.indices], "prior_llr": np.ones((10, 3, 2))}
    np.savez("d.npz", points=points, noise_var=sent.noise_var, **arrays)
    np.savez("last.npz", **{name: np.moveaxis(array, 0, -1) for name, array in arrays.items()})
    summary = run(
        "detect d.npz d.npz -c d.npz --noise-var d.npz -o out.npz --llr out.npy --bits out.csv "
        "--method ep --effort high --prior-llr d.npz --sent d.npz",
        "vectors antennas streams method effort seconds expected_ber symbol_errors ser ber",
    )
    assert summary["bit_errors"] == 0 and np.load("out.npy").shape == (10, 6)
    with np.load("out.npz") as written:
        assert set(written) >= {"symbols", "indices", "bits", "llr", "extrinsic"}
    run(
        "detect last.npz last.npz --constellation qpsk --noise-var 0.01 --batch-last --output s.npy"
    )
    assert np.allclose(np.load("s.npy"), arrays["x"].T)


def test_ber(run):
    summary = run(
        "ber 2x2 -c qpsk --snr 0:10:10 --detectors ep:low,lmmse --correlation 0.3 --vectors 250 "
        "-o out.csv --plot out.png --store out.db --seed 1 --workers 1",
        "link rows",
    )
    assert [row["snr_db"] for row in summary["rows"]] == [0, 10, 0, 10]
    assert summary["rows"][0]["ber"] > summary["rows"][1]["ber_high"]
    np.save("H.npy", np.eye(2))
    summary = run("ber H.npy --constellation bpsk --snr 5,9 --vectors 1 --output out.csv")
    assert {row["detector"] for row in summary["rows"]} == {"ep", "oamp", "lmmse"}


def test_reproduce(run):
    summary = run("reproduce 2 --quick --trials 1 --seed 1 --workers 1 -o made", "fig2")
    assert run("reproduce fig2 --quick --trials 1 --seed 1 --output made").keys() == {"fig2"}
    assert summary["fig2"].keys() >= {"picture", "table", "seconds"}
    assert Path("made/fig2-quick.png").exists() and Path("made/fig2-quick.csv").exists()


@pytest.mark.parametrize("line", ["ber 2x2 -c qpsk --snr 0", "reproduce 7"])
def test_a_scheduler_is_passed_on(line, capsys, monkeypatch):
    def refuse(address, **_):
        raise OSError

    monkeypatch.setattr("distributed.Client", refuse)
    assert main([*line.split(), "--scheduler", "somewhere"]) == 1
    assert "somewhere" in capsys.readouterr().err


def test_image(run, data):
    run(
        "image p.npz p.npz:seen --shape 16x16 --rows 150 --real --noise-var 1e-6 --max-iter 30 "
        "--tol 1e-3 -o out.npy --plot out.svg",
        f"{RUN} shape measurements nmse_db",
        [0, 3],
    )
    assert np.allclose(np.load("out.npy"), data["image"], atol=0.1)
    assert run("image p.npz:image --rate 0.6 --output out.png", RUN, [0, 3])["psnr_db"] > 25


def test_mri(run, data):
    density = np.where(np.max(abs(np.mgrid[-8:8, -8:8]), axis=0) <= 4, 1, 0.5)
    mask = np.random.default_rng(0).random((16, 16)) < density
    kspace = np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(data["image"]), norm="ortho"))
    maps = np.multiply.outer(np.ones((16, 16)), [0.6, 0.8j])
    np.savez("k.npz", kspace=kspace[..., None] * maps, sensitivities=maps, one=kspace * mask)
    np.savez("m.npz", mask=mask, density=density)
    for line in (
        "k.npz --mask m.npz --sensitivities k.npz --coil-axis 2 -o out.npy --plot out.png",
        "k.npz:one --density m.npz --noise-var 1e-8 --max-iter 20 --tol 1e-3 --output out.npy",
    ):
        run(f"mri {line}", f"{RUN} shape coils sampled nmse_db", [0, 3])
        assert np.allclose(np.load("out.npy"), data["image"], atol=0.1)
