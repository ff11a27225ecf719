"""Each vignette runs as a student would run it, and its results bear out its text."""

import re
import warnings
from contextlib import chdir
from pathlib import Path
from types import SimpleNamespace

import jupytext
import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

FOLDER = Path(__file__).parents[1] / "vignettes"
VIGNETTES = sorted(FOLDER.glob("[0-9]*.md"))


@pytest.fixture
def run(tmp_path):
    """Execute a vignette's cells in an empty folder, and return the names that they define."""

    def execute(name):
        names = {}
        plt.switch_backend("Agg")
        with chdir(tmp_path):
            for cell in jupytext.read(FOLDER / f"{name}.md").cells:
                if cell.cell_type == "code":
                    run_cell(cell, names)
        return SimpleNamespace(**names)

    return execute


def run_cell(cell, names):
    expected = "warns" in cell.metadata.get("tags", [])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        exec(cell.source, names)
    plt.close("all")
    assert [each.category for each in caught] == [UserWarning] * expected, (
        cell.source,
        [str(each.message) for each in caught],
    )


def is_one_to_one(table):
    shared = table.to_numpy() > 0
    return (shared.sum(axis=0) == 1).all() and (shared.sum(axis=1) == 1).all()


def sections(name):
    """The parts of the R script, or of its output, by the name in their heading."""
    _, *parts = re.split(r'^(?:cat\(")?## (\w+).*\n', (FOLDER / name).read_text(), flags=re.M)
    texts = (re.sub(r" +$", "", text, flags=re.M).strip("\n") for text in parts[1::2])
    return dict(zip(parts[::2], texts, strict=True))


def test_the_yeast_clusters_follow_the_phases_and_only_some_are_firm(run):
    v = run("01-getting-started")
    notes = str(v.fit.summary())
    assert v.fit.converged and "Residuals within subjects are correlated" in notes
    assert v.phases.loc[1, "G1"] > 0.85 * v.phases.loc[1].sum()
    swings = v.fit.curves().groupby("cluster")["fit"].std()
    assert swings.idxmax() == 5
    assert v.fit.membership.groupby("cluster")["probability"].mean().min() > 0.9
    assert v.fit.membership.nlargest(5, "misfit")["probability"].min() > 0.95
    assert v.auto.is_continuum and len(v.auto.levels) > 1
    assert "fell on independent errors" in v.auto.summary().notes[0]
    assert v.stability[1] > 0.85 > v.stability.min()


def test_gcv_by_hand_is_the_score_and_the_engine_needs_its_interaction(run):
    v = run("02-smoothing-splines")
    assert v.path["GCV"].min() == pytest.approx(v.fit.score, rel=1e-4)
    assert v.fit.edf < v.reml.edf < 1.3 * v.fit.edf
    assert_allclose(v.stiff.fittedvalues, v.line, atol=1e-3)
    assert v.parts.sum() == pytest.approx(v.engine.predict(v.point).item())
    assert v.engine.smoothing.iloc[-1] < 1e-4
    assert v.engine.score < 0.8 * v.additive.score


def test_the_second_diet_is_clearly_ahead_only_in_the_first_week(run):
    v = run("03-do-curves-differ")
    assert min(v.fits.values(), key=lambda fit: fit.aic) is v.fit
    assert v.fits["(1|Chick)"].difference("Diet", 2, 1).intervals["start"].item() > 10
    assert_allclose(v.second.intervals[["start", "end"]], [[4, 6]], atol=0.7)
    assert 8 < v.pointwise.intervals["end"].item() < 10
    assert 2 < v.third.intervals["start"].min() < 3
    assert_allclose(v.check["se"], v.check["plain_se"], rtol=0.3)
    assert v.alarms["simultaneous"].sum() <= 6 < v.alarms["pointwise"].sum()
    check_the_raised_tongue_body_is_found_with_the_error_of_a_paired_test(v)


def check_the_raised_tongue_body_is_found_with_the_error_of_a_paired_test(v):
    band = v.difference.table
    assert v.raising(band["angle"]).between(band["lower"], band["upper"]).all()
    assert v.difference.intervals["start"].item() < 1.9 < v.difference.intervals["end"].item()
    assert v.errors["both curves"] == pytest.approx(v.errors["paired"], rel=0.25)
    assert v.errors["one"] < v.errors["paired"] / 3
    # What the two sounds share goes to the speaker, so that it cancels all along the tongue.
    assert band["se"].max() < 0.6 and v.components.functions[1].between(0.8, 1.2).all()


def test_the_period_the_jump_and_the_three_kinds_of_gene_are_found(run):
    v = run("04-periods-jumps-branches")
    assert (v.errors["periodic"] < v.errors["plain"]).all()
    assert v.stepped.edf < v.smooth.edf
    assert abs(v.stepped.params.iloc[-1] - 2) < 2 * v.stepped.bse.iloc[-1]
    assert is_one_to_one(v.found) and v.found.loc[1, "two waves"] == 60
    truth = 2 * (v.found["maternal"] > 0)
    assert truth.between(v.gaps["lower"], v.gaps["upper"]).all()


def test_the_papers_clusters_are_found_as_well_as_by_the_oracle(run):
    v = run("05-the-papers-simulation")
    assert v.fit.K == 4 and v.fit.scale == pytest.approx(0.8, abs=0.05)
    assert (v.kept == 0).mean() > 0.5
    assert_allclose(v.kept.sum(axis=0), v.weights.sum(axis=0), rtol=0.03)
    steps = {
        threshold: fit.history.query("stage == 'chain'").groupby("chain")["llf"].diff()
        for threshold, fit in v.runs.items()
    }
    assert steps[1].min() < -0.2 < steps[0].min()
    assert np.ptp([fit.llf for fit in v.runs.values()]) < 2
    means = v.scores.mean()
    assert_allclose(means[["mfda", "k-means, centred"]], means["oracle"], atol=0.01)
    assert means[["k-means", "Gaussian mixture"]].max() < means["mfda"] - 0.05


def test_the_study_finds_the_planted_sets_and_knows_its_mistakes(run, tmp_path):
    v = run("06-a-genome-scale-study")
    assert v.fit.K == 28
    assert (v.effects["qvalue"] < 0.05).groupby(v.effects["term"], observed=True).sum().min() >= 24
    assert (v.enrichment["universe_size"] == len(set().union(*v.sets.values()))).all()
    assert v.calibration["right"].iloc[-1] > 0.98 and v.calibration["right"].iloc[0] < 0.8
    found = v.enrichment.query("pvalue_adjusted < 0.05")["set"]
    assert sorted(found) == ["planted A", "planted B", "planted C"]
    assert (v.enrichment["pvalue"] < 0.05).sum() > 15
    assert "planted A" in (tmp_path / v.folder / "report.html").read_text(encoding="utf-8")
    check_the_command_finds_the_programmes_and_the_one_that_the_mutant_lacks(v)


def check_the_command_finds_the_programmes_and_the_one_that_the_mutant_lacks(v):
    assert v.status == 0 and v.kept.loc["flat", True] < 0.1 * v.kept[True].sum()
    assert v.kept[True].drop("flat").sum() > 0.95 * 240
    programmes = v.found.drop("flat", errors="ignore")
    assert programmes.idxmax(axis=1).is_unique
    assert (programmes.max(axis=1) > 0.9 * programmes.sum(axis=1)).all()
    sizes = v.differing["size"].sort_values()
    assert sizes.index[-1] == programmes.loc["late, in wt only"].idxmax()
    assert sizes.iloc[-1] > 3 * sizes.iloc[-2]
    assert v.dependent.loc["late, in wt only", True] > 0.85 * max(40, v.dependent[True].sum())


def test_the_count_model_doubts_the_drug_and_beats_logarithms(run):
    v = run("07-counts")
    naive, mixed = (row for _, row in v.ratios.iterrows())
    assert naive["upper"] < 0.85
    assert_allclose(mixed[["fit", "upper"]], [0.75, 1], atol=0.03)
    assert v.scores["negative binomial"] > v.scores["oracle"] - 0.07
    assert v.scores["logarithms"] < v.scores["negative binomial"] - 0.15
    assert v.totals.corr(v.clusters.membership["probability"], method="spearman") > 0.3


def test_the_python_gives_the_numbers_that_r_printed(run):
    v = run("08-coming-from-r")
    printed = {
        name: np.array(re.findall(r"-?\d+\.\d+", text), float)
        for name, text in sections("coming-from-r.out").items()
    }
    for name in "surface", "term", "periodic", "random", "counts":
        ours, (fit, se) = getattr(v, name), printed[name].reshape(-1, 2).T
        assert (abs(ours["fit"] - fit) < 0.02 * se).all(), name
        assert_allclose(ours["se"], se, rtol=0.01, err_msg=name)
    assert_allclose(v.numbers[["varht", "score"]], printed["numbers"][:2], rtol=1e-3)
    assert v.numbers["ratio"] == pytest.approx(printed["numbers"][2], abs=0.001)
    assert_allclose(v.seeds.ravel(), printed["seeds"])
    assert v.clusters.nclust == 3 and is_one_to_one(v.agreement)


@pytest.mark.parametrize(
    ("name", "fence"), [("coming-from-r.R", "r"), ("coming-from-r.out", "text")]
)
def test_the_r_that_is_shown_is_the_r_that_was_run(name, fence):
    with_gss, _ = (FOLDER / "08-coming-from-r.md").read_text("utf-8").split("## From MFDA")
    shown = re.findall(rf"^```{fence}\n(.*?)\n```", with_gss, flags=re.M | re.S)
    assert shown == list(sections(name).values())


@pytest.mark.parametrize("path", VIGNETTES, ids=lambda path: path.stem)
def test_a_vignette_is_listed_and_tested_and_its_links_lead_somewhere(path):
    assert f"({path.name})" in (FOLDER / "README.md").read_text("utf-8")
    assert f'run("{path.stem}")' in Path(__file__).read_text("utf-8")
    links = re.findall(r"\]\(([^)]+\.md)\)", path.read_text("utf-8"))
    assert [link for link in links if not (FOLDER / link).is_file()] == []


def test_outside_information_helps_and_the_posterior_is_wider(run):
    v = run("11-when-clusters-overlap")
    plain, guided, with_sets = (
        v.adjusted_rand_score(v.truth, each.labels) for each in (v.plain, v.guided, v.with_sets)
    )
    assert plain + 0.1 < with_sets < guided and v.guided.bic < v.plain.bic
    odds = v.guided.concomitant
    assert ((odds.lower < [54.6, 7.4]) & (odds.upper > [54.6, 7.4])).all()
    listed = re.findall(r"^set (\d+)", str(v.with_sets.summary()), flags=re.M)
    assert len(listed) == 10 and max(map(int, listed)) < 12
    assert v.posterior.curves().se.mean() > 1.2 * v.fit.curves().se.mean()


def test_models_of_the_errors_mend_the_band_the_loud_genes_and_the_failed_sample(run):
    v = run("10-real-curves")
    assert "var(s(times))" in v.equal.summary().notes[0]
    before, after = (x.predict({"times": [5, 30]}, se=True)["se"] for x in (v.equal, v.unequal))
    assert after[0] < before[0] / 3 and after[1] > before[1]
    assert v.plain.labels.value_counts(normalize=True)[1] > 0.5
    assert v.agreement["scaled"] > 2 * v.agreement["plain"]
    assert v.scaled.errors.iloc[0, 0] < 5
    assert "sample = at 49" in " ".join(v.fooled.summary().notes)
    variances = v.mended.errors["estimate"]["var(sample)"]
    assert variances["at 49"] > 10 * variances.drop("at 49").max()


def test_four_courses_of_bilirubin_foretell_survival(run):
    v = run("09-trajectories-in-a-cohort")
    table = v.fit.selection
    assert v.fit.K == 4 and table.loc[2, "bic_subjects"] < table.loc[4, "bic_subjects"] + 6
    assert round(v.fit.relative_entropy, 1) == 0.8 and (v.fit.labels == 4).sum() == 14
    assert table.loc[4, "least_probability"] > 0.78 and table.loc[4, "starts_at_best"] < 3
    assert v.test.statistic > 3 * v.test.null.max()
    assert 0 < v.gap.intervals["start"].item() < 1
    assert v.forecast["se"].iloc[-1] > 2 * v.forecast["se"].iloc[0]
    at_two = v.survival.table.query("time <= 2.5").groupby("cluster").last()
    assert at_two.loc[[2, 3], "upper"].max() < at_two.loc[1, "lower"]
