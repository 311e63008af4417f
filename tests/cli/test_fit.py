import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from PIL import Image
from scipy.special import expit

from oamp.cli import main

GENES = [f"g{j}" for j in range(12)]


@pytest.fixture
def frame(tmp_path, monkeypatch):
    """trait = 2 g1 − g4 + 0.05 age + 1.5 where the site is "west end", in t.csv."""
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    index = pd.Index([f"S{i}" for i in range(200)], name="sample")
    frame = pd.DataFrame(rng.normal(size=(200, 12)).round(4), index, GENES)
    frame["age"] = rng.integers(20, 70, 200)
    frame["site"] = rng.choice(["east", "none", "west end"], 200, p=[0.5, 0.2, 0.3])
    mean = 2 * frame.g1 - frame.g4 + 0.05 * frame.age + 1.5 * (frame.site == "west end")
    frame["trait"] = (mean + 0.3 * rng.normal(size=200)).round(4)
    frame.to_csv("t.csv")
    return frame


@pytest.fixture
def fit(capsys):
    def run(line, *words):
        assert main(["fit", *line.split(), *words, "--json"]) == 0
        out, err = capsys.readouterr()
        summary = json.loads(out)
        return summary | {
            "said": err,
            "table": pd.DataFrame(summary["effects"]).set_index("feature"),
        }

    return run


def test_effects_agree_with_least_squares_on_the_true_columns(frame, fit):
    summary = fit("t.csv --target trait --covariates age --cv 3 -o e.csv --plot e.png")
    written = pd.read_csv("e.csv", index_col="feature")
    assert list(written) == ["effect", "deviation", "probability", "credible_set"]
    assert list(written.index) == [*GENES, "site=none", "site=west end", "age"]
    np.testing.assert_allclose(written.effect, summary["table"].effect)

    true = ["g1", "g4", "site=west end", "age"]
    X = pd.get_dummies(frame, prefix_sep="=")[true].assign(one=1).to_numpy(float)
    deviations = 0.3 * np.diag(np.linalg.inv(X.T @ X))[:-1] ** 0.5
    least = np.linalg.lstsq(X, frame.trait)[0][:-1]
    assert (abs(written.effect[true] - least) < deviations).all()
    np.testing.assert_allclose(written.deviation[true], deviations, rtol=0.25)
    true.append("site=none")  # which is in a group with "west end"
    assert written.probability[true].min() > 0.99 > 0.5 > written.probability.drop(true).max()
    assert written.credible_set.nunique() == 3 and summary["baselines"] == {"site": "east"}
    assert summary["cv_rmse"] == pytest.approx(0.3, rel=0.15)
    assert Image.open("e.png").convert("L").getextrema() == (0, 255)


def test_a_cross_validated_score_is_not_the_fit_to_the_same_samples(frame, fit):
    noise = np.random.default_rng(1).normal(size=30)
    frame[:30].assign(trait=noise).to_csv("t.csv")
    assert fit("t.csv --target trait --cv 3 --covariates", ",".join(GENES[:10]))["cv_r2"] < 0


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("a.csv", lambda f: f.to_csv("a.csv", sep=";", decimal=",", encoding="utf-16")),
        ("a.tsv", lambda f: f.iloc[:, ::-1].reset_index().to_csv("a.tsv", sep="\t")),
        ("a.txt", lambda f: f.to_csv("a.txt", sep=" ", index_label=False, quoting=2)),
        ("a.csv", lambda f: Path("a.csv").write_text("Trial, 2024\n\n" + f.to_csv(index=False))),
        ("a.xlsx", lambda f: f.to_excel("a.xlsx", startrow=2, startcol=1)),
        ("a.parquet", lambda f: f.to_parquet("a.parquet")),
        ("a.json", lambda f: f.to_json("a.json")),
    ],
)
def test_every_kind_of_table_gives_the_same_effects(frame, fit, name, write):
    write(frame)
    ours, expected = (fit(f"{file} --target trait")["table"].effect for file in (name, "t.csv"))
    np.testing.assert_allclose(ours[expected.index], expected, atol=0.01)
    assert len(ours) == len(expected)


@pytest.mark.parametrize("names", [str, lambda name: 1000 + int(name[1:]) * 7 % 200])
def test_a_second_file_is_matched_by_sample(frame, fit, names):
    frame = frame.rename(index=names)
    frame[5:].to_csv("t.csv")
    expected = fit("t.csv:2- --target trait --covariates age")["table"]
    frame.drop(columns=["age", "trait"]).to_csv("X.csv")
    frame[5:][["age", "trait"]].assign(gap=np.nan, note="x").sort_values("age").to_csv("y.csv")
    summary = fit("X.csv --target y.csv:trait --covariates age")
    pd.testing.assert_frame_equal(summary["table"], expected)
    assert "5 of 200 samples are only in X.csv" in summary["said"]
    frame.trait.sort_values().to_json("y.json")
    assert "trait" not in fit("t.csv:index=yes --target y.json --drop trait")["table"].index
    assert "trait" not in fit("t.csv --target y.csv:trait")["table"].index


def test_names_count_for_more_than_saved_row_numbers(frame, fit):
    frame.drop(columns="trait").reset_index().to_csv("X.csv")
    frame.trait[:9:-1].rename({"S50": "other"}).reset_index().to_csv("y.csv")
    summary = fit("X.csv --target y.csv")
    assert summary["samples"] == 189 and summary["noise_var"] < 0.12


@pytest.mark.parametrize("labels", [["failed", "passed"], [0, 1], [False, True], [-1.5, 1.5]])
def test_two_values_are_classified(frame, fit, labels):
    rng = np.random.default_rng(1)
    drawn = rng.random(200) < expit(3 * frame.g1 + 0.05 * (frame.age - 45))
    frame.assign(trait=np.take(labels, drawn.astype(int))).to_csv("t.csv")
    summary = fit("t.csv --target trait --covariates age --cv 2 --plot e.png")
    assert summary["task"] == "classification" and 0.75 < summary["cv_accuracy"] < 0.92
    g1 = summary["table"].loc["g1"]
    slope = np.polyfit(frame.g1, drawn, 1)[0]
    assert abs(g1.effect - slope) < g1.deviation and g1.credible_set == 1 and not summary["said"]
    assert g1.log_odds == pytest.approx(3, rel=0.35) and g1["class"] in (labels[1], str(labels[1]))


def test_several_classes_or_counts(frame, fit):
    frame.assign(trait=np.digitize(frame.g1, [-0.5, 0.5])).to_csv("t.csv")
    summary = fit("t.csv --target trait")
    assert summary["classes"] == [0, 1, 2] and "--task regression" in summary["said"]
    assert summary["table"].loc["g1"].sort_values("effect")["class"].tolist() == [0, 1, 2]
    assert fit("t.csv --target trait --task regression")["table"].effect["g1"] > 0.6


def test_a_table_of_nothing_but_words(frame, fit):
    words = (frame[GENES[:4]] > 0).map({True: "very high", False: "low"}.get)
    words.assign(kind=np.where(frame.g1 > 0, "b", "a")).to_csv("t.csv", index=False)
    assert fit("t.csv --target kind")["table"].effect.abs().idxmax().startswith("g1=")


def test_columns_can_be_dropped_or_made_categories_and_names_are_not_features(frame, fit):
    more = {"batch": np.arange(200) % 3, "lab_id": np.arange(200) // 2, "who": frame.index + "x"}
    frame.assign(gap=None, **more).to_csv("t.csv")
    summary = fit("t.csv --target trait --drop 2-13,site --categorical batch")
    assert list(summary["table"].index) == ["age", "batch=1", "batch=2"]
    assert "lab_id, who" in summary["said"] and "empty: gap" in summary["said"]


def test_units_are_passed_over_and_two_spellings_are_pointed_out(frame, fit):
    frame.loc["S3", "site"] = "East."
    head, body = frame.to_csv().split("\n", 1)
    Path("t.csv").write_text(f"{head}\n,{'mV,' * 12}years,,kg\n{body}")
    summary = fit("t.csv --target trait")
    assert (
        summary["samples"] == 200
        and "'East.'" in summary["said"]
        and "g1" in summary["table"].index
    )


def test_no_name_becomes_a_formula(frame, fit):
    names = ["=1+1", "+x", "-x", "@x", "a;=b", "$^$"]
    frame.rename(columns=dict(zip(GENES, names, strict=False))).to_csv("t.csv")
    assert list(fit("t.csv --target trait -o e.tsv --plot e.png")["table"].index[:6]) == names
    written = pd.read_csv("e.tsv", sep="\t")
    assert written.feature[:6].tolist() == ["'=1+1", "'+x", "'-x", "'@x", "a;=b", "$^$"]
    assert written.effect[4] == pytest.approx(-1, abs=0.1)


@pytest.mark.parametrize("row", [0, 57])
@pytest.mark.parametrize(
    ("column", "cell"), [("g3", ""), ("age", "4O"), ("site", "NA"), ("trait", ""), ("g0", "inf")]
)
def test_a_bad_cell_is_named_by_row_and_column(frame, capsys, row, column, cell):
    frame = frame.astype(object)
    frame.loc[f"S{row}", column] = cell
    frame.to_csv("t.csv")
    assert main(["fit", "t.csv", "--target", "trait"]) == 1
    assert f"line {row + 2} ('S{row}'), column '{column}'" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("t.csv --target height", "no column 'height'"),
        ("t.csv --target trait --covariates trait", "both the target and a covariate"),
        ("t.csv --target site --task regression", "holds words"),
        ("t.csv --target trait --task classification", "classes in only 200 rows"),
        ("t.csv --target site --positive", "for regression"),
        ("t.csv --target site --cv 100", "the class 'none' has only"),
        ("t.csv --target trait -o t.csv", "also an input"),
        ("t.csv --target y.csv -o y.csv", "also an input"),
        ("t.csv --target trait -o e.npy", "must end in"),
        ("t.csv --target absent.csv:trait", "absent.csv: No such file"),
        ("t.csv --target t.csv", "one column, as in --target t.csv:trait"),
        ("t.csv --target y.csv", "no sample of t.csv, such as 'S0'"),
        ("t.csv --target short.csv", "no sample names"),
        ("t.csv:trait --target trait", "no features"),
        ("X.npy --target y.csv", "not a table"),
    ],
)
def test_bad_input_gets_one_line(frame, capsys, line, message):
    frame.trait.rename(str.lower).to_csv("y.csv")
    frame.trait[1:].to_csv("short.csv", index=False)
    np.save("X.npy", np.eye(3))
    assert main(["fit", *line.split()]) == 1
    (error,) = capsys.readouterr().err.splitlines()
    assert message in error
