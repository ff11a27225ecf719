"""What outside information gains, and how well the posterior's bands cover.

python -m benchmarks.posterior [covariate flexmix sets bands sweep function known]

``flexmix`` needs R. ``function`` and ``known`` read real data from the folder named by the
environment variable SSANOVA_DATA.
"""

import warnings

import numpy as np
import pandas as pd
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

from benchmarks import tools
from benchmarks.real import FOLDER, _formula, _interpolated, information, labelled
from benchmarks.tools import GENOME, agreement, by_subject, show, timed
from mixture import MFDAResults, mfda, simulate
from mixture.em.steps import exact_pass, maximise_and_retune
from mixture.sampling.chain import Chain, Target
from mixture.search.finish import own_units
from ssanova import from_wide
from ssanova.core import Chunks, single_threaded
from ssanova.fitting import Need
from ssanova.tables import read_gmt

OVERLAP = "y ~ s(t) + (1|subject)"
# The methods were developed on seeds below 100.
_FIRST_SEED = 1000
_SLOPES = np.array([0, 2, -2])


def _true_clusters(fit: MFDAResults, data: pd.DataFrame) -> np.ndarray:
    """From 0, for each of the fit's clusters: the assignment with the nearest curves."""
    from scipy.optimize import linear_sum_assignment

    fitted = fit.curves(data[["t"]][:8]).fit.to_numpy().reshape(fit.K, 1, 8)
    return linear_sum_assignment(((fitted - _means(data)) ** 2).sum(axis=2))[1]


def _means(data: pd.DataFrame) -> np.ndarray:
    return data.pivot_table("mean", "cluster", "t").to_numpy()


def covariate(replicates: int = 100) -> None:
    rows = []
    for seed in range(_FIRST_SEED, _FIRST_SEED + replicates):
        data = simulate.overlap(seed)
        fit, truth = (
            mfda(OVERLAP, data, 3, concomitant="~ x"),
            by_subject(data, "subject", "cluster"),
        )
        slopes, odds = _SLOPES[_true_clusters(fit, data)], fit.concomitant
        true = np.exp(slopes[1:] - slopes[0])
        rows.append(
            {
                "with x": agreement(fit.labels, truth),
                "oracle": agreement(by_subject(data, "subject", "oracle"), truth),
                "odds ratios covered": ((odds.lower < true) & (true < odds.upper)).mean(),
            }
        )
    show(f"overlap, {replicates} replicates", pd.DataFrame(rows).mean().to_dict())


_FLEXMIX = """
suppressMessages(library(flexmix))
fit <- flexmix(y ~ t | subject, data, cluster = data$cluster, concomitant = FLXPmultinom(~x),
    model = FLXMRglmfix(varFix = TRUE), control = list(tolerance = 1e-10, iter.max = 2000))
slopes <- parameters(fit, which = "concomitant")["x", ]
cat(sprintf("%.8f", c(logLik(fit), diff(slopes), clusters(fit)[!duplicated(data$subject)])))
"""


def flexmix() -> None:
    """Two straight lines with one error variance, which both fit. flexmix starts at the truth."""
    data = simulate.overlap(_FIRST_SEED).query("cluster != 2")
    errors = np.random.default_rng(0).normal(0, 0.9, len(data))
    data = data.assign(cluster=(data.cluster + 1) // 2, y=data["mean"] + errors)
    fit = mfda("y ~ fixed(t)", data, 2, subject="subject", concomitant="~ x")
    llf, slope, *labels = tools.in_r(_FLEXMIX, data)
    figures = {
        "log-likelihood": f"{fit.llf:.3f}",
        "flexmix's": f"{llf:.3f}",
        "log odds ratio": abs(fit.concomitant.log_odds_ratio[0]),
        "flexmix's ratio": abs(slope),
        "agreement": agreement(fit.labels, pd.Series(labels, fit.labels.index)),
    }
    show("two lines", figures)


def _drawn_sets(truth: pd.Series, telling: int, rng: np.random.Generator) -> dict[int, np.ndarray]:
    """100 sets of 60. Nine in ten members of a telling one come from one cluster."""
    sets = {}
    for j in range(100):
        own = truth == j % 3 + 1
        chance = np.where(own, 0.9 / own.sum(), 0.1 / (~own).sum()) if j < telling else None
        sets[j] = rng.choice(truth.index, 60, replace=False, p=chance)
    return sets


def sets(replicates: int = 15) -> None:
    rows = []
    for seed in range(_FIRST_SEED, _FIRST_SEED + replicates):
        data, rng = simulate.overlap(seed), np.random.default_rng(seed)
        truth = by_subject(data, "subject", "cluster")
        given = {
            "none": None,
            "12 telling": _drawn_sets(truth, 12, rng),
            "useless": _drawn_sets(truth, 0, rng),
        }
        rows.append(
            {
                name: agreement(mfda(OVERLAP, data, 3, sets=each).labels, truth)
                for name, each in given.items()
            }
        )
    table = pd.DataFrame(rows)
    worst = (table["none"] - table["useless"]).max()
    show(f"overlap with sets, {replicates} replicates", {**table.mean(), "worst loss": worst})


def bands(replicates: int = 50, draws: int = 500, chains: int = 1) -> None:
    rows = []
    for seed in range(_FIRST_SEED, _FIRST_SEED + replicates):
        data = simulate.overlap(seed, subjects=200)
        fit, row = mfda(OVERLAP, data, 3), {}
        for name, result in {"fit": fit, "posterior": fit.sample(draws, chains)}.items():
            band, true = (
                result.curves(data[["t"]][:8]),
                _means(data)[_true_clusters(result, data)].ravel(),
            )
            row[name] = ((band.lower < true) & (true < band.upper)).mean()
            row[f"{name}'s error"] = np.sqrt(((band.fit - true) ** 2).mean())
        rows.append(row)
    show(f"coverage on overlap, {replicates} replicates", pd.DataFrame(rows).mean().to_dict())


def sweep() -> None:
    """Beside a pass of EM that moves the tuning parameters too, as a sweep does."""
    fit = mfda(GENOME, simulate.genome(_FIRST_SEED), 28)
    clustering = fit._clustering
    component, mixture = clustering.component, clustering.mixture
    target = Target.of(clustering.everyone("sweep"), component, mixture)
    chain, units = (
        Chain(target, np.random.default_rng(0)),
        own_units(Chunks([target.curves]), mixture, component),
    )

    def one_pass() -> None:
        maximise_and_retune(
            component, units, mixture, exact_pass(target.curves, mixture, Need.LIKELIHOOD, True)
        )

    with single_threaded():
        ours, theirs = tools.alternate(chain.sweep, one_pass, repeats=101)
    seconds, posterior = timed(fit.sample)
    table = posterior.parameters
    figures = {
        "sweep in ms": 1000 * ours,
        "in passes": ours / theirs,
        "sample() in s": seconds,
        "effective draws a second, median": table.ess.median() / seconds,
        "least": table.ess.min() / seconds,
        "largest R-hat": table.r_hat.max(),
    }
    show("genome, K = 28", figures)


def function() -> None:
    """Half of the GO slim sets guide the fit of Gasch's genes, and the other half judge it."""
    if not (FOLDER / "yeast_gasch.csv").exists():
        print("Gasch: skipped. Set SSANOVA_DATA to the folder that holds it.")
        return
    wide = pd.read_csv(FOLDER / "yeast_gasch.csv", index_col=0).dropna(thresh=14)
    data = from_wide(wide, pd.read_csv(FOLDER / "yeast_gasch_samples.csv"), subject="gene")
    every = list(read_gmt(FOLDER / "yeast_go_slim.gmt").items())
    guiding, judging = dict(every[::2]), dict(every[1::2])
    formula, figures = "y ~ s(time) * condition + (1|gene)", {}
    for name, given in {"without": None, "with": guiding}.items():
        figures[name] = information(mfda(formula, data, 16, sets=given).labels, judging)
    show("Gasch, information on the other half of the sets", figures)


def known(models: tuple[str | None, ...] = (None, "auto")) -> None:
    """The classifier is linear discriminant analysis, with shrinkage, on interpolated curves."""
    rows = {}
    for name, data in labelled():
        truth, matrix = by_subject(data, "id", "label"), _interpolated(data)
        given = truth.groupby(truth, observed=True).sample(frac=0.2, random_state=0)
        rest, peer = truth.drop(given.index), LinearDiscriminantAnalysis("lsqr", "auto")
        peer.fit(matrix.loc[given.index], given)
        rows[name] = {"classifier": peer.score(matrix.loc[rest.index], rest)}
        for errors in models:
            fit = mfda(_formula(data), data, truth.nunique(), known=given, errors=errors)
            found = fit.labels[rest.index].map(fit.classes)
            rows[name][f"errors={errors}"] = (found.to_numpy() == rest.to_numpy()).mean()
        show(name, rows[name])
    show("accuracy on the rest, with a fifth known", pd.DataFrame(rows).mean(axis=1).to_dict())


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    tools.run([covariate, flexmix, sets, bands, sweep, function, known])
