import json
import warnings

import numpy as np
import pytest
from PIL import Image

import oamp
from oamp.cli import main
from oamp.cli.priors import parse_prior


@pytest.fixture
def predict(capsys):
    def run(line, *words):
        assert main(["predict", "--json", *line.split(), *map(str, words)]) == 0
        return json.loads(capsys.readouterr().out)

    return run


@pytest.mark.parametrize(
    ("line", "nmse_db"),
    [
        ("--prior bg:0.1 --ratio 0.35 --matrix orthogonal --snr 50", -54.24),
        ("--prior bg:0.2,1e6 -m 2000 -n 4000 --kappa 5 --snr 60 --method pinv", -59.14),
        ("--prior bpsk -m 5324 -n 8192 --snr 14 --method amp", -40.74),
    ],
)
def test_the_error_in_the_papers_settings(predict, line, nmse_db):
    answer = predict(line)
    assert answer["nmse_db"] == pytest.approx(nmse_db, abs=0.05)
    assert answer["genie_nmse_db"] <= answer["bayes_optimal_nmse_db"] <= answer["nmse_db"] + 1e-6
    path = 10 * np.log10(np.array(answer["mse_by_iteration"]) / answer["mse"])
    assert path[answer["iterations_needed"] - 1] <= 0.1 < path[answer["iterations_needed"] - 2]


def test_a_matrix_file_of_any_scale(predict, tmp_path):
    A = 30 * np.random.default_rng(0).standard_normal((20, 30))
    np.save(tmp_path / "A.npy", A)
    answer = predict("--prior gaussian --snr 10", tmp_path / "A.npy", "--plot", tmp_path / "a.svg")
    noise_var = np.sum(A**2) / 20 / 10
    assert answer["noise_var"] == pytest.approx(noise_var)
    ridge = np.trace(np.linalg.inv(A.T @ A / noise_var + np.eye(30))) / 30
    assert answer["mse"] == pytest.approx(ridge)
    assert "<svg" in (tmp_path / "a.svg").read_text()


def test_the_ratio_named_is_just_enough_and_large_problems_need_little_more(predict, tmp_path):
    line = "--prior bg:0.1 --snr 30"
    answer = predict(line, "-n", 10**8, "--target", -33, "--plot", tmp_path / "p.png")
    ratio = answer["target_ratio"]
    assert predict(line, "--ratio", ratio)["nmse_db"] <= -33
    assert predict(line, "--ratio", 0.999 * ratio)["nmse_db"] > -33
    assert 1 < answer["target_measurements"] / (10**8 * ratio) < 1.002
    assert answer["noiseless_measurements"] == pytest.approx(0.2076e8, rel=0.002)
    with Image.open(tmp_path / "p.png") as picture:
        assert picture.convert("L").getextrema() == (0, 255)


@pytest.mark.parametrize(
    ("prior", "n", "snr", "target"),
    [
        ("bg:0.1", 400, 30, -25),
        ("bg:0.2", 300, 20, -20),
        ("bpsk", 150, 8, -12),
        ("gaussian", 100, 20, -6),
    ],
)
def test_the_measurements_advised_succeed_three_times_in_four(predict, prior, n, snr, target):
    answer = predict(f"--prior {prior} -n {n} --snr {snr} --target {target}")
    law, rng = parse_prior(prior), np.random.default_rng(0)

    def succeeds(m):
        A, x = rng.normal(size=(m, n)), law.sample(n, rng)
        noise_var = n * 10 ** (-snr / 10)
        y = A @ x + noise_var**0.5 * rng.normal(size=m)
        with warnings.catch_warnings(action="ignore"):
            found = oamp.solve(A, y, prior=law, noise_var=noise_var, method=oamp.OAMP()).x
        return np.sum((found - x) ** 2) < 10 ** (target / 10) * np.sum(x**2)

    assert sum(succeeds(answer["target_measurements"]) for _ in range(40)) >= 30
    assert answer["target_measurements"] < 1.5 * n * answer["target_ratio"]


def test_a_target_at_the_noise_floor_has_no_safe_count(predict):
    answer = predict("--prior gaussian --noise-var 0.1 --target -10.3 -n 50")
    assert answer["target_ratio"] > 1 and answer["target_measurements"] is None


def test_soft_thresholding_needs_more_measurements_than_the_true_prior(predict):
    answer = predict("--prior soft --signal bg:0.1 --method amp")
    assert 0.32 < answer["noiseless_ratio"] < 0.38  # ℓ1 needs 0.329, and Bayesian OAMP 0.208


def test_the_summary_says_what_is_out_of_reach(capsys):
    for line, message in [
        ("--prior bg:0.2 --ratio 0.3", "stalls above the Bayes-optimal"),
        ("--prior bg:0.2 --ratio 0.5 --snr 60 --iterations 3", "raise --iterations"),
        ("--prior gaussian --noise-var 1 --target -40", "out of reach"),
        ("--prior bpsk --ratio 0.7 --kappa 10 --method amp", "only for matrices with IID"),
    ]:
        assert main(["predict", *line.split()]) == 0
        assert message in "".join(capsys.readouterr())


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("--ratio 0.5", "--prior"),
        ("--prior auto", "definite --prior"),
        ("--prior soft --ratio 0.5", "--signal"),
        ("--prior bpsk --ratio 0", "--ratio must be above 0"),
        ("--prior bpsk --ratio 1 --snr nan", "--snr"),
        ("--prior bpsk --ratio 1 --noise-var -1", "--noise-var"),
        ("--prior bpsk --ratio 1 --snr 1 --noise-var 1", "not both"),
        ("--prior bpsk --ratio 1 --kappa 0.5", "kappa"),
        ("--prior bpsk -m 10", "-m needs -n"),
        ("--prior bpsk --snr 10", "--ratio for the error or --target"),
        ("--prior bpsk --target 0.001", "NMSE in dB"),
        ("--prior bpsk A.npy --ratio 1", "not both"),
        ("--prior bpsk --plot p.xyz", "must end in"),
    ],
)
def test_bad_input_gets_one_line(capsys, line, message):
    assert main(["predict", *line.split()]) != 0
    (error,) = capsys.readouterr().err.splitlines()
    assert message in error


def test_a_channel_sees_an_ax_with_the_power_of_x(predict, tmp_path):
    # Noise at 0 dB leaves signs a share 1/π of what z holds, and one of them says so much of x.
    answer = predict("--prior gaussian --channel sign --snr 0 --ratio 0.01 --iterations 5")
    assert answer["noise_var"] == pytest.approx(1)
    assert 1 - answer["mse"] == pytest.approx(0.01 / np.pi, rel=0.02)
    assert answer["noiseless_ratio"] is None
    line = "--prior gaussian --channel magnitude --matrix orthogonal --iterations 3 --plot"
    assert predict(line, tmp_path / "a.png")["noiseless_ratio"] == pytest.approx(1.584, abs=0.002)
