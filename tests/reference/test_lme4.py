"""Against lme4's REML fits: slopes, nested effects and crossed effects."""

import pytest
from numpy.testing import assert_allclose

from ssanova import ssanova
from tests.reference.recorded import LME4, table


@pytest.mark.parametrize("name", LME4)
def test_the_fit_is_lme4s(name):
    case = LME4[name]
    fit = ssanova(case["formula"], table(case), method="reml")
    small = 1e-4 * case["scale"] ** 0.5
    assert_allclose(fit.params, case["params"], atol=small)
    assert_allclose(fit.bse, case["bse"], rtol=1e-4)
    assert_allclose(fit.fittedvalues, case["fitted"], atol=small)
    assert fit.scale == pytest.approx(case["scale"], rel=1e-4)
    assert fit.cov_re.keys() == case["groups"].keys()
    for group, theirs in case["groups"].items():
        assert_allclose(fit.cov_re[group], theirs["covariance"], rtol=1e-4)
        effects = fit.random_effects[group]
        effects.index = [":".join(x) if isinstance(x, tuple) else x for x in effects.index]
        assert_allclose(effects.loc[theirs["levels"]], theirs["effects"], atol=small)
