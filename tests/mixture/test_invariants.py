"""What holds of every fit, whichever features meet in it. Every new feature joins `FEATURES`."""

from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest

from mixture import load, mfda

# Each has an argument of its own kind, or a term for the formula. Two of one kind cannot meet.
FEATURES = {
    "student": {"errors": "student(id)"},
    "student rows": {"errors": "student()"},
    "serial": {"errors": "ar1(t) + var(cluster)"},
    "learnt": {"errors": "fpc(t)"},
    "chosen": {"errors": "auto"},
    "counts": {"family": "negative_binomial", "errors": None, "weights": None},
    "samples": {"samples": True},
    "common": {"term": "common(site) + (1|id)"},
    "tied": {"term": "common(1 + t|id)"},
    "noise": {"noise": True},
    "concomitant": {"concomitant": "~ x"},
    "weights": {"weights": "w"},
    "search": {"K": [2, 3]},
    "clearest": {"K": "auto", "clearest": True},
}
PAIRS = [
    (a, b) for a, b in combinations(FEATURES, 2) if not FEATURES[a].keys() & FEATURES[b].keys()
]
# Other responses cost more, and meet only some of the features.
FEATURES |= {
    "censored": {"left": "censored(pmin(y, 1), upper=1)"},
    "ordered": {"left": "ordered(round(y))", "family": "polr"},
    "several": {"left": "mvbind(y, z)"},
}
PAIRS += product(["samples", "tied", "weights"], ["censored", "ordered", "several"])
PAIRS += [("search", "censored"), ("chosen", "several")]
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def cohort(seed, samples, counts):
    rng, n, T = np.random.default_rng(seed), 30, 7
    who, t = np.divmod(np.arange(n * T), T)
    site, weight = rng.integers(2, size=n)[who], rng.integers(1, 4, n * T)
    mean = np.where(who % 3, 1.2, -1.2) * np.sin(t) + 0.3 * site + rng.normal(0, 0.4, n)[who]
    mean += samples * rng.normal(0, 0.4, (2, T))[1 * (who % 3 > 0), t]
    loud = rng.gamma(2, 0.5, n)[who] ** -0.5
    y = rng.poisson(np.exp(3 + mean)) if counts else rng.normal(mean, 0.25 * loud / weight**0.5)
    x = (rng.normal(size=n) + np.arange(n) % 3)[who]
    data = pd.DataFrame({"id": who, "t": t, "site": site.astype(str), "w": weight, "x": x, "y": y})
    data["z"] = 1000 * rng.normal(-mean, 0.5)
    return data.sample(frac=0.95, random_state=seed)


@pytest.mark.parametrize(("one", "other"), PAIRS)
def test_a_fit_agrees_with_itself(one, other, tmp_path):
    arguments = {"K": 2, **FEATURES[one], **FEATURES[other]}
    arguments.pop("clearest", None)
    formula = arguments.pop("left", "y") + " ~ s(t) + " + arguments.pop("term", "(1|id)")
    seed = PAIRS.index((one, other))
    data = cohort(seed, arguments.pop("samples", False), "counts" in (one, other))
    fit = mfda(formula, data, **arguments)

    assert fit.nobs == len(data) * (1 + (other == "several"))
    sizes = fit.labels.value_counts().reindex(fit.proportions.index, fill_value=0)
    assert fit._clustering.members.tolist() == sizes.tolist()
    assert fit.icl == pytest.approx(fit.bic + 2 * fit.entropy)
    assert fit.history["llf"].iloc[-1] == pytest.approx(fit.llf)
    assert fit.predict(data).equals(fit.labels)
    assert np.isfinite([fit.fittedvalues, fit.simulate().astype(float)]).all()

    if arguments.get("errors") != "auto":  # which may choose otherwise at other labels
        again = mfda(formula, data, **arguments | {"K": None, "init": fit.posterior})
        assert again.llf - fit.llf < 0.5

    if len(tried := fit.selection.dropna(subset="llf").index) > 1:
        fit.save(tmp_path / "fit.zip")
        saved = load(tmp_path / "fit.zip")
        for K in tried[:4]:
            assert saved.at(K).labels.equals(fit.at(K).labels)
            assert saved.at(K).nobs == fit.nobs
