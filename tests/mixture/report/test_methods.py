"""What the report says was done is what was done."""

import numpy as np
import pandas as pd
from statsmodels.genmod.families import NegativeBinomial

from mixture import Study, mfda, simulate
from mixture.report.methods import choice_of_K, methods
from mixture.report.provenance import call

MODEL = "y ~ s(t) + (1|subject)"


def test_a_continuum_is_not_said_to_be_cut_at_a_bend():
    rng, t = np.random.default_rng(0), np.linspace(0, 1, 8)
    y = rng.normal(size=(200, 3)) @ np.cos(np.pi * np.outer([1, 2, 3], t))
    y += rng.normal(0, 0.1, y.shape)
    data = {"subject": np.arange(200).repeat(8), "t": np.tile(t, 200), "y": y.ravel()}
    assert "as a summary of a continuum" in choice_of_K(mfda(MODEL, data, "auto")._clustering)


def test_a_subject_at_the_very_rate_has_passed_the_screen():
    fit = mfda(MODEL, simulate.overlap(subjects=30), 1)
    study = Study(screening=pd.DataFrame({"qvalue": [0.5] * 29 + [1.0]}), fdr=1.0)
    assert "and 30 passed" in methods(fit._clustering, study, None)


def test_the_call_has_the_arguments_that_change_the_fit():
    data, family = simulate.counts(genes=20, K=2), NegativeBinomial(alpha=0.5)
    fit = mfda("y ~ s(t) + (1|gene)", data, 1, family=family, sample_effects=False)
    again = eval(call(fit._clustering), {"mfda": mfda, "data": data, "family": family})
    assert again.size == 2 and not again._clustering.options.sample_effects
