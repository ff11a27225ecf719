"""The subjects that a page can list and search, of which there is a limit."""

from dataclasses import dataclass
from typing import Any, Self

import pandas as pd

MOST_SUBJECTS, _MOST_ROWS = 200_000, 50


@dataclass(frozen=True)
class Listing:
    """Rows of `MFDAResults.membership` with their ``id`` as text: by cluster, the surest first."""

    table: pd.DataFrame

    @classmethod
    def of(cls, membership: pd.DataFrame) -> Self:
        """Past the limit, the largest clusters lose their least sure members."""
        table = membership.round({"probability": 2}).rename_axis([None] * membership.index.nlevels)
        table = table.sort_values(
            ["cluster", "probability", "misfit"], ascending=[True, False, True]
        )
        rank = table.groupby("cluster").cumcount().to_numpy()
        kept = rank.argsort(kind="stable")[:MOST_SUBJECTS]
        kept.sort()
        table = table.iloc[kept]
        ids = [":".join(map(str, x)) if isinstance(x, tuple) else str(x) for x in table.index]
        return cls(table.assign(id=ids))

    def __len__(self) -> int:
        return len(self.table)

    def count(self, cluster: int) -> int:
        return int((self.table["cluster"] == cluster).sum())

    def first(self, cluster: int) -> list[str]:
        """The ids that are written out, and so can be read where scripts do not run."""
        return self.table["id"][self.table["cluster"] == cluster].iloc[:_MOST_ROWS].tolist()

    def columns(self) -> dict[str, list[Any]]:
        """What the page's script searches. Probabilities are whole percentages, to save room."""
        table = self.table
        percent = (100 * table[["probability", "runner_up_probability"]]).round().astype(int)
        return {
            "id": table["id"].tolist(),
            "cluster": table["cluster"].tolist(),
            "percent": percent["probability"].tolist(),
            "second": table["runner_up"].tolist(),
            "secondPercent": percent["runner_up_probability"].tolist(),
            "outlier": table["outlier"].astype(int).tolist(),
        }
