"""What to call the response, and the covariates that stand beside a result's own columns."""

from collections.abc import Collection

import pandas as pd

from ssanova.design.design import Design


def response_name(design: Design) -> str:
    first, *failures = design.spec.formula.response
    return f"proportion of {first}" if failures else first


def make_way(table: pd.DataFrame, names: Collection[str]) -> pd.DataFrame:
    """The table, with underscores after each of its columns that has one of these names."""

    def free(name: str) -> str:
        while name in names or name in table:
            name += "_"
        return name

    return table.rename(columns={name: free(name) for name in names if name in table})


def link_label(design: Design) -> str:
    link, name = design.family.link, response_name(design)
    return name if link == "identity" else f"{name} ({link} scale)"
