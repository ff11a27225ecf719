"""The parameters of a mixture, and what it needs from a chunk of subjects."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Protocol, Self, TypeVar

import numpy as np

from mixture.components.mixing import MembershipLogit
from ssanova.core import Additive, Array
from ssanova.fitting import Prior, Rows, Sums

T = TypeVar("T")


@dataclass(frozen=True, kw_only=True)
class Nuisance:
    """The parameters that belong to a family, or to a model of the errors. The paper's has none.

    Each component that has some extends this record, and it alone looks inside. EM and the search
    know only what is here.
    """

    settled: bool = True  # whether the last step promised so little that they can rest

    #: Whether a trial split can be judged only after these have taken a step.
    follows_splits: ClassVar[bool] = True

    @property
    def cluster_scales(self) -> Array | None:
        """Each cluster's error variance over σ² (K,), if it has its own."""
        return None

    @property
    def is_robust(self) -> bool:
        """Whether a subject that fits badly is put down to its own noise."""
        return False

    def strict(self) -> Self:
        """With next to none of that robustness.

        A group of strong curves can hide as the noisy members of a cluster of weak ones. This way
        they stand out.
        """
        return self

    def take(self, which: Array) -> Self:
        """For these clusters, which may repeat."""
        return self


@dataclass(frozen=True)
class Mixture:
    """K clusters, in the solver's units. The proportions and ``noise`` add up to one."""

    proportions: Array  # (K,)
    coefficients: Array  # (K, p)
    tuning: Array  # (K, d)
    edf: Array  # (K,) of the means
    variance: float = 1.0  # σ², which is 1 for counts
    nuisance: Nuisance = Nuisance()
    noise: float = 0.0
    background: "Mixture | None" = None  # one cluster, about which the noise is spread
    mixing: MembershipLogit | None = None  # of outside information

    @property
    def K(self) -> int:
        return len(self.proportions)

    @property
    def shares(self) -> Array:
        """The proportions, and then the noise's if there is such a component."""
        if self.background is None:
            return self.proportions
        return np.append(self.proportions, self.noise)

    @property
    def scales(self) -> Array:
        """Each cluster's error variance over σ²: (K,)."""
        own = self.nuisance.cluster_scales
        return np.ones(self.K) if own is None else own

    @property
    def has_cluster_scales(self) -> bool:
        return self.nuisance.cluster_scales is not None

    def strict(self) -> Self:
        """See `Nuisance.strict`."""
        return replace(self, nuisance=self.nuisance.strict())

    def take(self, which: Array) -> Self:
        """These clusters, which may repeat, with their proportions scaled to the same total."""
        proportions = self.proportions[which]
        return replace(
            self,
            proportions=proportions * (1 - self.noise) / proportions.sum(),
            coefficients=self.coefficients[which],
            tuning=self.tuning[which],
            edf=self.edf[which],
            nuisance=self.nuisance.take(which),
            mixing=self.mixing and self.mixing.take(which),
        )

    def with_means(self, change: Callable[[Array], Array]) -> "Mixture":
        """With a change made to the coefficients (·, p), those of the background included."""
        background = self.background and self.background.with_means(change)
        return replace(self, coefficients=change(self.coefficients), background=background)


class Curves(Protocol):
    """A chunk of subjects, as one family sees it. Labels (n,) count clusters from 0.

    Curves are always `under` the nuisance parameters of the mixtures that they are asked about.
    """

    @property
    def rows(self) -> Rows: ...

    @property
    def prior(self) -> Prior: ...

    def under(self, mixture: Mixture) -> "Curves":
        """With what follows from the mixture's nuisance parameters worked out, and then held.

        That is a whitening of the rows, say, or the subjects' own dispersions. It is costly, so it
        is done again only when those parameters have taken a step.
        """

    def precise(self) -> "Curves":
        """With none of the shortcuts of EM's passes. They must be put `under` a mixture again."""

    def select(self, chosen: Array) -> "Curves":
        """Some of the subjects, under no mixture yet."""

    def first_guess(self, tuning: Array) -> Mixture:
        """One cluster, from which `weigh` leads to a fit."""

    def log_density(self, mixture: Mixture) -> Array:
        """log f_k(y_i), with the random effects integrated out, as a new array: (K, n)."""

    def log_noise(self, background: Mixture) -> Array:
        """The log density of a curve that fits nowhere: (n,)."""

    def weigh(self, mixture: Mixture, weights: Array) -> Sums:
        """The M-step's regressions, for the weights (K, n)."""

    def nuisance_sums(self, mixture: Mixture, weights: Array) -> Additive | None:
        """What `Component.update` needs for a step of the nuisance parameters, if there are any."""

    def scores(self, mixture: Mixture, labels: Array) -> tuple[Array, Array]:
        """Each row's V⁻¹(y − μ) in its subject's cluster, and its standardised residual: (N,)."""

    def working_rows(self, mixture: Mixture, k: int) -> Rows:
        """Gaussian rows with independent errors, that say as much of the effects in cluster k."""

    def misfit(self, mixture: Mixture, labels: Array) -> Array:
        """Each subject's squared distance from its cluster, about χ² on its rows: (n,)."""


def under(curves: Curves, mixture: Mixture) -> Curves:
    """`Curves.under`, for a map over chunks."""
    return curves.under(mixture)


class LastPass:
    """What an E-step worked out, kept for the M-step at the very same mixture."""

    def __init__(self) -> None:
        self._kept: tuple[Mixture, Any] | None = None

    def at(self, mixture: Mixture, work: Callable[[Mixture], T]) -> T:
        kept = self._kept  # read once, since chains on several threads may share the curves
        if kept is None or kept[0] is not mixture:
            kept = self._kept = mixture, work(mixture)
        return kept[1]
