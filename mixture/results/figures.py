"""The figures of a mixture's curves, and of the choice of their number."""

from typing import Any

from mixture.fit.clustering import Clustering


class ClusterFigures:
    """A part of `MFDAResults`."""

    _clustering: Clustering

    def plot(
        self,
        *,
        x: str | None = None,
        split: bool | None = None,
        align: bool | None = None,
        ax: Any = None,
        clusters: Any = None,
        members: int = 100,
        columns: int | None = None,
        size: tuple[float, float] | None = None,
        sharey: bool | None = None,
        overlay: bool = False,
    ) -> Any:
        """Draw a panel for each cluster: its mean curves and 95% bands, over its data.

        Dots are the cluster's means in the samples, and thin lines are members, coloured by how
        surely they belong. Each response of ``mvbind()`` has its own panels.

        Parameters
        ----------
        x : str, optional
            The numeric covariate on the horizontal axis. By default, the formula's first.
        split : bool, optional
            Whether conditions stand side by side. By default they do if their ranges differ.
        align : bool, optional
            Whether to move each member to its cluster's level, and show counts as fold changes.
            By default, for counts and wherever the members' levels would hide their shapes, unless
            the clusters themselves differ in level.
        ax : matplotlib Axes, optional
            Where to draw, if the plot has one panel.
        clusters : list of int, optional
            Which to draw, in this order. By default, all.
        members : int
            The most to draw of each cluster. With 0, the axes follow the means alone.
        columns : int, optional
            The number of panels in a row.
        size : (float, float), optional
            The figure's width and height, in inches.
        sharey : bool, optional
            Whether the panels have one vertical axis. By default, unless it would flatten them.
        overlay : bool
            Whether to draw all the clusters' curves on common axes instead, without the members,
            in a panel for each condition.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from mixture import plots

        canvas, drawn = plots.Canvas(ax, size=size), plots.Members.of(self._clustering, x=x)
        if overlay:
            return plots.draw_overlay(plots.galleries(drawn, clusters, x, bool(align), 0), canvas)
        parts = plots.galleries(drawn, clusters, x, align, members)
        return plots.draw_galleries(parts, canvas, split, columns, sharey)

    def plot_selection(self, *, ax: Any = None) -> Any:
        """Draw what chose K: the criterion, or the bend. It goes on ``ax`` or on a new figure.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from mixture import plots

        return plots.plot_selection(self._clustering, plots.Canvas(ax))
