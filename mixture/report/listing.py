"""The subjects that a page can list and search, of which there is a limit."""

from typing import Any

import pandas as pd

MOST_SUBJECTS = 200_000


def listed_subjects(membership: pd.DataFrame) -> pd.DataFrame:
    """Rows of `MFDAResults.membership` with their ``id`` as text: by cluster, the surest first.

    Past the limit, the largest clusters lose their least sure members.
    """
    table = membership.round({"probability": 2}).rename_axis([None] * membership.index.nlevels)
    table = table.sort_values(["cluster", "probability", "misfit"], ascending=[True, False, True])
    rank = table.groupby("cluster").cumcount().to_numpy()
    kept = rank.argsort(kind="stable")[:MOST_SUBJECTS]
    kept.sort()
    table = table.iloc[kept]
    ids = [":".join(map(str, x)) if isinstance(x, tuple) else str(x) for x in table.index]
    return table.assign(id=ids)


def search_columns(table: pd.DataFrame) -> dict[str, list[Any]]:
    """What the page's script searches. Probabilities are whole percentages, to save room."""
    percent = (100 * table[["probability", "runner_up_probability"]]).round().astype(int)
    return {
        "id": table["id"].tolist(),
        "cluster": table["cluster"].tolist(),
        "percent": percent["probability"].tolist(),
        "second": table["runner_up"].tolist(),
        "secondPercent": percent["runner_up_probability"].tolist(),
        "outlier": table["outlier"].astype(int).tolist(),
    }
