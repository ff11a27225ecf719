"""The leading functional principal components."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ssanova.core import DataError
from ssanova.plots.canvas import (
    PALETTE,
    Canvas,
    add_caption,
    add_legend,
    add_title,
    figure_of,
    plain,
)
from ssanova.plots.marks import Curve, draw_zero
from ssanova.plots.ruler import Ruler, labels

# More curves than this in one panel cannot be told apart.
_MOST_COMPONENTS = 4
# One panel for each level of the other covariates is drawn, up to this many.
_MOST_PANELS = 16


def plot_components(variances: pd.Series, functions: pd.DataFrame, canvas: Canvas) -> Figure:
    """Along the covariate of the grid that has the most values, with a panel for each other."""
    grid = functions.index.to_frame(index=False)
    grid.columns = [str(name) for name in grid]
    along = str(grid.nunique().idxmax())
    others = [name for name in grid if name != along]
    titles = np.asarray(labels(grid, others))
    if len(set(titles)) > _MOST_PANELS:
        raise DataError(
            f"These components vary with {' and '.join(grid)}, which is too much for one figure. "
            "Their values are in `functions`."
        )
    is_number = grid[along].dtype.kind in "iufmM"
    ruler = Ruler.numeric(grid[along]) if is_number else Ruler.factor(grid, along)
    leading, x = variances[:_MOST_COMPONENTS], ruler.read(grid)
    scaled = (functions[leading.index] * np.sqrt(leading)).to_numpy()
    panels = canvas.panels(len(set(titles)))
    for ax, title in zip(panels, pd.unique(titles), strict=True):
        draw_zero(ax)
        for values, colour in zip(scaled[titles == title].T, PALETTE, strict=False):
            Curve(x[titles == title], values, colour).draw(ax)
        ruler.mark(ax.xaxis)
        ax.set_ylabel(plain("departure from the mean"))
        add_title(ax, title)
    names = (f"{j}: {share:.1%}" for j, share in (leading / variances.sum()).items())
    add_legend(panels[0], "share of the variance", dict(zip(names, PALETTE, strict=False)))
    add_caption(panels, ["Each curve is a component at a score of one standard deviation."])
    return figure_of(panels[0])
