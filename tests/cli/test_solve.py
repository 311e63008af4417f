import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse
from scipy.io import loadmat, savemat

import oamp
from oamp.cli import main
from oamp.cli.solution_plot import draw
from oamp.io import read_array


@pytest.fixture
def problem(tmp_path, monkeypatch):
    """A.npy and y.npy in the working folder."""
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    A = rng.normal(size=(120, 200)) / np.sqrt(120)
    x = rng.normal(size=200) * (rng.random(200) < 0.1)
    y = A @ x + 1e-3 * rng.normal(size=120)
    np.save("A.npy", A)
    np.save("y.npy", y)
    return A, x, y


def solve(words):
    return main(["solve", *words.split()])


def error_db(estimate, x):
    return 10 * np.log10(np.sum(abs(estimate - x) ** 2) / np.sum(abs(x) ** 2))


def test_recovers_x_and_reports_on_it(problem, capsys):
    A, x, y = problem
    assert solve("A.npy y.npy -o x.csv --var var.mat --json") == 0
    out, err = capsys.readouterr()
    fields, estimate = json.loads(out), np.loadtxt("x.csv")
    assert err == ""
    assert error_db(estimate, x) < -45
    assert (fields["status"], fields["rows"], fields["columns"]) == ("converged", 120, 200)
    assert fields["estimated_nmse_db"] == pytest.approx(error_db(estimate, x), abs=5)
    assert fields["residual"] == pytest.approx(np.linalg.norm(y - A @ estimate) / np.linalg.norm(y))
    assert loadmat("var.mat")["var"].mean() == pytest.approx(fields["mse"], rel=0.5)


def test_summary_is_short(problem, capsys):
    assert solve("A.npy y.npy --prior bg:0.1,1 --noise-var 1e-6") == 0
    lines = capsys.readouterr().out.splitlines()
    assert lines[0].split() == ["status", "converged"]
    assert len(lines) < 15
    assert "-o FILE" in lines[-1]


@pytest.mark.parametrize("method", ["oamp", "lmmse", "pinv", "cg", "memory", "amp", "ep"])
def test_methods(problem, capsys, method):
    assert solve(f"A.npy y.npy -o x.npy --prior bg:0.1,1 --method {method} --json") == 0
    assert method in json.loads(capsys.readouterr().out)["method"].lower()
    assert error_db(np.load("x.npy"), problem[1]) < -45


def test_prior_and_noise_reach_the_solver(problem):
    A, _, y = problem
    assert solve("A.npy y.npy -o x.npy --prior gaussian:2 --noise-var 0.5 --method ep") == 0
    ridge = np.linalg.solve(A.T @ A + 0.25 * np.eye(200), A.T @ y)
    np.testing.assert_allclose(np.load("x.npy"), ridge, atol=1e-4)


def test_one_matlab_file_with_sparse_a_and_a_row_for_y(problem):
    A, x, y = problem
    savemat("run.mat", {"A": sparse.csc_array(A), "y": y[None], "truth": x})
    assert solve("run.mat run.mat -o x.npy") == 0
    assert error_db(np.load("x.npy"), x) < -45


def test_a_column_for_y_is_one_problem(problem, capsys):
    savemat("y.mat", {"y": problem[2][:, None]})
    assert solve("A.npy y.mat -o x.npy --json") == 0
    assert isinstance(json.loads(capsys.readouterr().out)["mse"], float)
    assert np.load("x.npy").shape == (200,)


def test_a_single_unknown_from_text(problem):
    Path("a.txt").write_text("1\n2\n4\n")
    Path("y.txt").write_text("3 6 12\n")
    assert solve("a.txt y.txt -o x.npy --prior gaussian:100 --noise-var 1e-6") == 0
    assert np.load("x.npy") == pytest.approx([3], rel=1e-4)


def test_row_mismatch_names_a_remedy_that_works(problem, capsys):
    _, x, y = problem
    np.save("short.npy", y[:110])
    assert solve("A.npy short.npy -o x.npy") == 1
    assert "120 rows but y has 110" in (err := capsys.readouterr().err)
    assert solve(f"A.npy short.npy -o x.npy {err[err.index('--rows') :]}") == 0
    assert error_db(np.load("x.npy"), x) < -45


def test_no_convergence_still_writes_x(problem, capsys):
    assert solve("A.npy y.npy -o x.npy --method oamp --max-iter 2 --json") == 3
    out, err = capsys.readouterr()
    assert json.loads(out)["iterations"] == 2
    assert err.startswith("warning: max_iter") and err.count("\n") == 1
    assert np.load("x.npy").shape == (200,)


@pytest.mark.parametrize(
    ("factor", "options"), [(1, ""), (0, ""), (np.array([[1j, 2]]).T, "--shape 10x20")]
)
def test_plot(problem, capsys, factor, options):
    np.save("y.npy", (factor * problem[2]).T)
    assert solve(f"A.npy y.npy --plot p.png --json {options}") == 0
    json.loads(capsys.readouterr().out, parse_constant=pytest.fail)
    assert read_array("p.png").std() > 0.05


def test_the_plot_marks_where_the_method_changed(problem):
    A, _, y = problem
    methods = ["AMP"] * 3 + ["EP"] * 2 + ["AMP"]
    history = tuple(oamp.Step(k, 1 / k, 0.1, method=name) for k, name in enumerate(methods, 1))
    result = replace(oamp.solve(A, y), history=history)
    axes = draw(result, y, y, None).axes[-1]
    assert [line.get_xdata()[0] for line in axes.lines if line.get_linestyle() == ":"] == [3.5, 5.5]
    assert axes.get_legend_handles_labels()[1] == ["AMP", "EP", "x as returned"]


@pytest.mark.parametrize(
    ("flags", "options"),
    [("--positive", {"positive": True}), ("--shape 5x4x10", {"shape": (5, 4, 10)})],
)
def test_what_is_known_of_x_reaches_the_solver(problem, monkeypatch, flags, options):
    A, x, _ = problem
    np.save("y.npy", y := A @ abs(x) + 0.01 * np.sin(np.arange(120) ** 2))
    expected, given, real = oamp.solve(A, y, **options).x, {}, oamp.solve
    monkeypatch.setattr(oamp, "solve", lambda *a, **k: given.update(k) or real(*a, **k))
    assert solve(f"A.npy y.npy -o x.npy {flags}") == 0 and options.items() <= given.items()
    np.testing.assert_allclose(np.load("x.npy"), expected)


def test_a_noise_law_that_was_found_is_reported(problem, capsys):
    y = problem[2]
    np.save("y.npy", np.c_[y, y + 0.5 * np.isin(np.arange(120), [7, 31])])
    solve("A.npy y.npy --json")
    white, found = json.loads(capsys.readouterr().out)["noise"]
    assert white is None and found["outliers"] == [7, 31]
    assert found["constant"] == pytest.approx(1e-6, rel=0.5)
    solve("A.npy y.npy")
    assert "with outliers at 7, 31" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("words", "code", "message"),
    [
        ("none.npy y.npy", 1, "none.npy: No such file"),
        ("none.npz:A y.npy", 1, "none.npz: No such file"),
        (". y.npy", 1, "not an ordinary file"),
        ("A.npy nan.npy", 1, "NaN"),
        ("At.npy y.npy", 1, "transposed"),
        ("cube.npy y.npy", 1, "two dimensions"),
        ("A.npy y.npy --rows 121", 1, "too many"),
        ("A.npy y.npy --noise-var -1", 2, "--noise-var"),
        ("A.npy y.npy --noise-var inf", 1, "finite"),
        ("A.npy y.npy --method lasso", 2, "--method"),
        ("A.npy y.npy --damping 2", 1, "damping"),
        ("A.npy y.npy --prior bg:2", 1, "--prior bg:2"),
        ("A.npy y.npy --shape 3x3 --plot p.png", 1, "200 entries"),
        ("A.npy y.npy --shape 10by20", 1, "such as 64x64"),
        ("A.npy", 2, "Missing argument"),
        # A fault in an output is found before the inputs are read.
        ("none.npy y.npy -o y.npy", 1, "also an input"),
        ("none.npy y.npy -o x.png", 1, "must end in"),
        ("none.npy y.npy --plot nowhere/p.png", 1, "no folder nowhere"),
    ],
)
def test_bad_input_gets_one_line_and_changes_nothing(problem, capsys, words, code, message):
    np.save("nan.npy", problem[2] * np.nan)
    np.save("At.npy", problem[0].T)
    np.save("cube.npy", np.ones((120, 2, 2)))
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert solve(words) == code
    out, err = capsys.readouterr()
    assert out == "" and err.startswith("error: ") and err.count("\n") == 1
    assert message in err
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_real_x_behind_complex_measurements(problem):
    A, x, y = problem
    np.savez("p.npz", A=A[:40] + 1j * A[40:80], y=y[:40] + 1j * y[40:80])
    assert solve("p.npz p.npz --real -o x.npy") == 0
    assert np.load("x.npy").dtype == float and error_db(np.load("x.npy"), x) < -40


def test_a_file_of_noise_variances(problem, capsys):
    _, x, y = problem
    y[::10] += 5
    np.save("y.npy", y)
    np.savetxt("v.csv", np.where(np.arange(120) % 10, 1e-6, 25))
    assert solve("A.npy y.npy --noise-var v.csv --rows 110 -o x.npy") == 0
    assert error_db(np.load("x.npy"), x) < -45
    np.savetxt("v.csv", np.ones(7))
    assert solve("A.npy y.npy --noise-var v.csv") == 1
    assert "each of the 120 measurements" in capsys.readouterr().err
