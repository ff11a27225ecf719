"""The subjects that a reader looks for first: those that move most, and those that differ."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from mixture.analysis.responders import FOLLOWS, Responders
from mixture.analysis.study import Study
from mixture.components.guide import as_text
from mixture.fit.clustering import Clustering

# Fewer subjects than this have no twentieth that is worth a table.
_FEWEST_SUBJECTS = 100
# Rows. Of more, the search for responders would double the report's time and memory.
_MOST_ROWS = 2_000_000
# The subjects that are listed for each condition.
_LISTED = 10


@dataclass(frozen=True)
class Strongest:
    """``table`` has each one's ``id``, ``cluster``, ``range`` and whether it ``follows``."""

    table: pd.DataFrame

    @classmethod
    def of(cls, clustering: Clustering, labels: pd.Series, study: Study) -> Self | None:
        screened = max(len(labels), 0 if study.screening is None else len(study.screening))
        if screened < _FEWEST_SUBJECTS or clustering.nobs > _MOST_ROWS:
            return None
        found = Responders.of(clustering, screened)
        if found is None or not len(found.strongest):
            return None
        correlations, profiles = found.correlations(labels), found.profiles[found.strongest]
        columns = {
            "id": as_text(correlations.index),
            "cluster": labels[correlations.index].to_numpy(),
            "range": np.nanmax(profiles, axis=1) - np.nanmin(profiles, axis=1),
            "follows": correlations.to_numpy() > FOLLOWS,
        }
        return cls(pd.DataFrame(columns).sort_values("range", ascending=False, kind="stable"))

    @property
    def rows(self) -> list[dict[str, Any]]:
        return self.table.to_dict("records")

    @property
    def astray(self) -> list[str]:
        return self.table["id"][~self.table["follows"]].tolist()

    def within(self, cluster: int) -> list[str]:
        return self.table["id"][self.table["follows"] & (self.table["cluster"] == cluster)].tolist()


def differing_groups(study: Study, labels: pd.Series) -> list[dict[str, Any]]:
    """For each level, how many subjects differ from the control each way, and the largest gaps."""
    if study.differences is None:
        return []
    table = study.differences
    table = table.assign(id=as_text(table.index), cluster=labels.reindex(table.index).to_numpy())
    groups = table.groupby(["factor", "level", "control"], sort=False, observed=True)
    return [
        {
            **dict(zip(["factor", "level", "control"], key, strict=True)),
            "up": int((rows["difference"] > 0).sum()),
            "down": int((rows["difference"] < 0).sum()),
            "rows": rows[:_LISTED]
            .fillna({"cluster": -1})
            .astype({"cluster": int})
            .to_dict("records"),
        }
        for key, rows in sorted(groups, key=lambda group: -len(group[1]))
    ]


def nesting(overview: pd.Series | None, labels: pd.Series) -> Mapping[int, dict[int, int]]:
    """For each cluster of the overview, how many of its members each cluster has, most first."""
    if overview is None:
        return {}
    counts = pd.crosstab(overview.reindex(labels.index).to_numpy(), labels.to_numpy())
    return {
        int(k): row[row > 0].sort_values(ascending=False, kind="stable").to_dict()
        for k, row in counts.iterrows()
    }
