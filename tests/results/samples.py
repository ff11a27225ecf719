"""Small simulated tables, and a comparison of two fits."""

import numpy as np
import pandas as pd


def repeated(seed=0, subjects=12, times=10, bump=0.0, sd=0.5):
    """A sine with a random intercept. Group b has a bump in the middle."""
    rng = np.random.default_rng(seed)
    subject, t = np.repeat(np.arange(subjects), times), np.tile(np.linspace(0, 1, times), subjects)
    second = subject % 2 == 1
    mean = np.sin(2 * np.pi * t) + bump * second * np.exp(-50 * (t - 0.5) ** 2)
    y = mean + rng.normal(0, sd, subjects)[subject] + rng.normal(0, 0.3, len(t))
    return pd.DataFrame({"id": subject, "t": t, "g": np.where(second, "b", "a"), "y": y})


def scattered(seed=0, rows=80):
    """A sine in t with a slope in x and a shift for each of three levels."""
    rng = np.random.default_rng(seed)
    t, x, level = rng.uniform(size=rows), rng.normal(size=rows), np.arange(rows) % 3
    y = np.sin(2 * np.pi * t) + 0.5 * x + 0.5 * level + rng.normal(0, 0.3, rows)
    return pd.DataFrame({"t": t, "x": x, "g": np.array(list("abc"))[level], "y": y})


def assert_same_band(ours, theirs, tolerance=1e-3):
    """Fits and standard errors agree, row by row, to a share of a standard error."""
    ours, theirs = (each[["fit", "se"]].to_numpy() for each in (ours, theirs))
    assert np.abs((ours - theirs) / theirs[:, 1:]).max() < tolerance


def assert_same_fit(ours, theirs):
    assert_same_band(ours.predict(se=True, random=True), theirs.predict(se=True, random=True))
