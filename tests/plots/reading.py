"""Read back what a figure shows."""

import html
import io
import re

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.collections import LineCollection, PathCollection, PolyCollection


@pytest.fixture(autouse=True)
def closing_figures():
    pyplot.switch_backend("agg")
    yield
    pyplot.close("all")


def means(ax):
    return [line.get_xydata() for line in ax.lines if line.get_zorder() >= 3]


def members(ax):
    lines = (each for each in ax.collections if isinstance(each, LineCollection))
    return [segment for each in lines if each.get_zorder() == 1 for segment in each.get_segments()]


def dots(ax):
    return np.vstack([c.get_offsets() for c in ax.collections if isinstance(c, PathCollection)])


def bands(ax):
    fills = (each for each in ax.collections if isinstance(each, PolyCollection))
    return [path.vertices for each in fills for path in each.get_paths()]


def words(figure):
    """Each piece of text as it is rendered. Mathematics comes in fragments, and so is not found."""
    file = io.StringIO()
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        figure.savefig(file, format="svg")
    return [html.unescape(each) for each in re.findall(r"<text[^>]*>([^<]+)<", file.getvalue())]


def branching(subjects=24):
    """Two shapes of curve. Each subject takes one arm after t = 40, and has no sex before."""
    rng = np.random.default_rng(0)
    t, subject = np.tile(np.arange(0, 61, 4.0), subjects), np.repeat(np.arange(subjects), 16)
    arm = np.where(subject % 2, -1, 1) * np.maximum(t - 40, 0) / 15
    y = np.sin(t / 9) * np.where(subject % 3, 1, -1) + arm + rng.normal(0, 0.2, len(t))
    sex = pd.Series(np.where(subject % 2, "female", "male")).where(t > 40)
    return pd.DataFrame({"t": t, "id": subject, "sex": sex, "y": y})
