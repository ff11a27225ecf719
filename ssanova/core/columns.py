"""Setting columns whose names are the user's."""

from collections.abc import Mapping
from typing import Any

import pandas as pd


def with_columns(table: pd.DataFrame, columns: Mapping[Any, Any]) -> pd.DataFrame:
    """As ``table.assign(**columns)``, which fails on a column named ``self``."""
    table = table.assign()
    for name, values in columns.items():
        table[name] = values
    return table
