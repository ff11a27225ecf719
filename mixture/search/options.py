"""The arguments that steer a fit, checked once."""

from dataclasses import dataclass
from itertools import islice
from numbers import Real
from typing import Any, Self

import pandas as pd

from ssanova.core import Array, DataError, argument, method_name, one_of, positive, whole

# The most clusters that a free search tries.
MOST_CLUSTERS = 60
MOST_VALUES = 10_000
TOO_MANY_VALUES = (
    f"K is past the limit of {MOST_VALUES:,} values. Give a shorter range, which ends at most at "
    "the number of subjects."
)
K_CRITERIA = "bic", "bic_trace", "icl", "aic", "bic_subjects", "sabic"


@dataclass(frozen=True)
class Options:
    """The arguments of `mfda` that steer a fit. ``K`` is empty for a free search.

    With ``auto`` that search chooses the clearest K, and the criterion only sets its ceiling.
    """

    K: tuple[int, ...]
    method: str
    alpha: float
    criterion: str
    chains: int | None
    threshold: float
    max_iter: int
    standardize: bool
    noise: bool
    seed: int
    chain_iter: int  # ``max_iter``, unless `mfclust` sets it apart
    auto: bool = False
    sample_effects: bool = True
    pseudo_counts: tuple[Array, ...] = ()  # `mfclust`'s prior on the proportions, for K = 1, 2, ...

    @classmethod
    def checked(
        cls,
        K: Any,
        method: Any = "gcv",
        alpha: Any = 1.0,
        criterion: Any = "bic",
        chains: Any = None,
        threshold: Any = 0.05,
        max_iter: Any = 500,
        standardize: bool = False,
        noise: Any = False,
        seed: Any = 0,
    ) -> Self:
        if not isinstance(threshold, Real) or not 0 <= float(threshold) <= 1:
            raise DataError(
                argument("threshold", text="threshold")
                + f" must be from 0 to 1, not {threshold!r}."
            )
        max_iter = whole("max_iter", max_iter)
        auto = isinstance(K, str) and K == "auto"
        return cls(
            K=() if auto else _values_of_K(K),
            method=method_name(method),
            alpha=positive("alpha", alpha),
            criterion=one_of("criterion", criterion, K_CRITERIA),
            chains=None if chains is None else whole("chains", chains),
            threshold=float(threshold),
            max_iter=max_iter,
            standardize=standardize,
            noise=bool(noise),
            seed=whole("seed", seed, 0),
            chain_iter=max_iter,
            auto=auto,
        )


def _values_of_K(K: Any) -> tuple[int, ...]:
    if K is None:
        return ()
    if isinstance(K, str):
        raise DataError(f"K must be a whole number, several of them, 'auto' or None, not {K!r}.")
    values = list(islice(K, MOST_VALUES + 1)) if pd.api.types.is_list_like(K) else [K]
    if len(values) > MOST_VALUES:
        raise DataError(TOO_MANY_VALUES)
    if not values:
        raise DataError("K is empty. Give a number, several numbers, or None to search freely.")
    return tuple(sorted({whole("K", each) for each in values}))
