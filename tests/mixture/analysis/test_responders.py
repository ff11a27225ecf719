import numpy as np
import pandas as pd
import pytest

from mixture import mfda
from mixture.analysis.responders import Responders
from mixture.cli.cuts import for_responders

FORMULA, T = "y ~ s(t) + (1|gene)", np.linspace(0, 1, 8)


def long(values):
    """From (genes, times, replicates)."""
    levels = [range(len(values)), T, range(values.shape[2])]
    rows = pd.MultiIndex.from_product(levels, names=["gene", "t", "rep"]).to_frame(index=False)
    return rows.assign(y=values.ravel())


def drifting(replicates=2):
    """Three hundred genes that drift up or down, and a level for each."""
    rng = np.random.default_rng(0)
    means = np.where(np.arange(300) % 2, 1.0, -1.0)[:, None] * T + rng.normal(size=(300, 1))
    return means[:, :, None] + rng.normal(0, 0.2, (300, 8, replicates))


@pytest.mark.parametrize("replicates", [1, 2])
def test_a_lone_spike_is_no_response_and_a_correlation_is_with_the_members_mean(replicates):
    values = drifting(replicates)
    values[0, 3, 0] += 20
    values[1] += 4 * np.sin(np.pi * T)[:, None]
    values[1, 2] = np.nan
    labels = pd.Series(np.arange(300) % 2 + 1)
    found = Responders.of(mfda(FORMULA, long(values), init=labels, max_iter=50)._clustering)
    assert found.strongest[0] == 1 and 0 not in found.strongest and len(found.strongest) == 15
    profiles = pd.DataFrame(values.mean(axis=2))
    profiles = profiles.sub(profiles.mean(axis=1), axis=0)
    expected = profiles.loc[1].corr(profiles[1::2].mean())
    assert found.correlations(labels)[1] == pytest.approx(expected)


def test_a_few_strong_responders_get_clusters_though_robust_errors_hid_them():
    values, kind = drifting(), np.arange(300) % 2
    kind[:5], kind[5:10] = 2, 3
    values[:5] += 4 * np.sin(np.pi * T)[:, None]
    values[5:10] += 4 * np.sin(2 * np.pi * T)[:, None]
    start = pd.Series(np.arange(300) % 2 + 1)
    clearest = mfda(FORMULA, long(values), init=start, errors="student(gene)")
    cut = for_responders(clearest, 300, keeps_errors=False)
    assert cut.coarser is clearest and cut.has_equal_errors and cut.fit.errors.empty
    assert pd.crosstab(cut.fit.labels, kind).astype(bool).sum(axis=1).tolist() == [1] * 4


def test_clusters_that_describe_their_responders_are_left_as_they_are():
    clearest = mfda(FORMULA, long(drifting()), K=2, chains=1)
    assert for_responders(clearest, 300, keeps_errors=False).fit is clearest
