"""Outside information and the posterior, from the command."""

from pathlib import Path

import pandas as pd
import pytest

from mixture import MFDAResults, load, mfda, simulate
from mixture.cli import main

FORMULA = "y ~ s(time) + (1|gene)"


@pytest.fixture
def data(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data = simulate.overlap(seed=2, subjects=240).rename(columns={"subject": "gene"})
    data = data.assign(time=(7 * data.t).round().astype(int), gene=data.gene.map("{:03}".format))
    data.pivot(index="gene", columns="time", values="y").to_csv("matrix.csv")
    genes = data.groupby("gene").first()
    genes[["x"]].assign(kind=genes.cluster[:30].map(" abc".__getitem__)).to_csv("genes.csv")
    genes.cluster[:30].map(" abc".__getitem__).to_csv("known.csv")
    (tmp_path / "sets.gmt").write_text(
        "\t".join(["one", "", *genes.index[genes.cluster == 1][::2]])
    )
    return data


@pytest.mark.parametrize("known", ["known.csv", "kind"])
def test_the_flags_give_the_fit_of_the_arguments(data, known, capsys):
    flags = f"--subject-table genes.csv --concomitant ~x --known {known} --guide-sets sets.gmt"
    more = ["--draws", "20"] * (known == "kind") or ["--out", "results"]
    assert main(["matrix.csv", "-f", FORMULA, "-K", "3", *flags.split(), *more]) == 0
    printed = capsys.readouterr().out
    classes = data.groupby("gene").cluster.first()[:30].map(" abc".__getitem__)
    fit = mfda(FORMULA, data, 3, concomitant="~ x", known=classes, sets="sets.gmt")
    assert f"{fit.bic:,.1f}" in printed and ("R-hat" in printed) == (known == "kind")
    if known != "kind":
        assert load("results/model.zip").labels.tolist() == fit.labels.tolist()
        assert pd.read_csv("results/labels.csv")["class"][:30].tolist() == classes.tolist()
        assert pd.read_csv("results/concomitant.csv").term.tolist() == ["x", "x"]


def test_a_table_of_classes_with_more_columns_is_refused(data, capsys):
    assert main(["matrix.csv", "-f", FORMULA, "--known", "genes.csv"]) == 2
    assert "--known takes a table of two" in capsys.readouterr().err


def test_files_of_pairs_without_a_header_keep_their_first_pair(data, monkeypatch):
    classes = data.groupby("gene").cluster.first().map(" abc".__getitem__)
    classes.to_csv("pairs.csv", header=False)
    monkeypatch.setattr(MFDAResults, "save_figures", lambda *_, **__: [])
    flags = "-K 3 --known pairs.csv --sets pairs.csv --out results"
    assert main(["matrix.csv", "-f", FORMULA, *flags.split()]) == 0
    assert "240 curves were held in their known classes" in Path("results/report.html").read_text()
    assert pd.read_csv("results/enrichment.csv").groupby("set").set_size.first().sum() == 240


def test_a_screen_does_not_silence_the_warning_of_circular_sets(data, capsys):
    flags = "-K 3 --screen 0.9 --guide-sets sets.gmt --sets sets.gmt"
    assert main(["matrix.csv", "-f", FORMULA, *flags.split()]) == 0
    said = capsys.readouterr().err
    assert "their enrichment is circular" in said and "match no subject" not in said


def test_a_trajectory_study_runs_from_the_command(data, capsys):
    data.assign(died=data["x"] > 0, years=data["x"].abs()).to_csv("long.csv", index=False)
    flags = ["long.csv", "-f", "y ~ fixed(time) + common(1|gene)", "-K", "2", "--chains", "1"]
    assert main([*flags, "--outcome", "y"]) == 2
    assert "y varies within '001'" in capsys.readouterr().err
    more = "--test-K 2 --outcome years --status died --subject-curves --out results"
    assert main([*flags, *more.split()]) == 0
    printed, fit = capsys.readouterr().out, load("results/model.zip")
    assert "Bootstrap p" in printed and "log-rank" in printed
    assert "bootstrap likelihood ratio test of 2" in Path("results/report.html").read_text("utf-8")
    x = data.groupby("gene")["x"].first()
    expected = fit.outcome(x.abs(), x > 0).table["estimate"].tolist()
    assert pd.read_csv("results/outcome.csv")["estimate"].tolist() == pytest.approx(expected)
    assert len(pd.read_csv("results/subject_curves.csv")) == 240 * 100
    assert pd.read_csv("results/classification.csv").shape == (2, 4)
