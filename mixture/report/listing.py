"""The subjects that a page can list and search, of which there is a limit."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from mixture.components.guide import as_text

# Subjects listed in the page, to bound its size.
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
    return table.assign(id=as_text(table.index))


def search_columns(
    table: pd.DataFrame, others: Mapping[str, pd.Index], symbols: Mapping[str, str]
) -> dict[str, list[Any]]:
    """What the page's script searches. Probabilities are whole percentages, to save room.

    The ``others`` come last, with the clusters −1, −2 and so on for their reasons.
    """
    percent = (100 * table[["probability", "runner_up_probability"]]).round().astype(int)
    ids, clusters = table["id"].tolist(), table["cluster"].tolist()
    for code, own in enumerate(others.values(), 1):
        ids += own[:MOST_SUBJECTS].tolist()
        clusters += [-code] * len(own[:MOST_SUBJECTS])
    return {
        "id": ids,
        "symbol": [symbols.get(id, "") for id in ids] if symbols else [],
        "cluster": clusters,
        "percent": percent["probability"].tolist(),
        "second": table["runner_up"].tolist(),
        "secondPercent": percent["runner_up_probability"].tolist(),
        "outlier": table["outlier"].astype(int).tolist(),
        "reasons": list(others),
    }
