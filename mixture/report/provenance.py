"""What made a fit: the call, rebuilt from its settings, and the versions of the software."""

import platform
from importlib import metadata

from mixture.components.guide import OutsideInformation
from mixture.fit.clustering import Clustering

_PACKAGES = "ssanova", "numpy", "scipy", "pandas", "statsmodels", "matplotlib"
_OPTIONS = "method alpha criterion chains threshold max_iter standardize noise seed sample_effects"


def call(clustering: Clustering) -> str:
    design, options = clustering.design, clustering.options
    spec = design.spec
    has_given_size = design.family.size is not None and not design.family.size_estimated
    family = "gaussian" if design.family.is_censored else design.family.name
    named = {
        "subject": design.grouping.subject[0] if len(design.grouping.subject) == 1 else None,
        "weights": spec.weights_column,
        "offset": spec.offset_column,
        "errors": design.errors and design.errors.terms.text,
    }
    arguments = [
        repr(spec.formula.text),
        "data",
        "K='auto'" if options.auto and not options.K else f"K={_values_of_K(options.K)}",
        *(f"{name}={column!r}" for name, column in named.items() if column is not None),
        *["offset=offset"] * spec.offset_array,
        "family=family" if has_given_size else f"family={family!r}",
        *(f"{name}={getattr(options, name)!r}" for name in _OPTIONS.split()),
        *_outside(clustering.guide or OutsideInformation()),
    ]
    return "mfda(\n" + "".join(f"    {each},\n" for each in arguments) + ")"


def _outside(guide: OutsideInformation) -> list[str]:
    given = [f"{name}={name}" for name in ("sets", "known") if getattr(guide, name) is not None]
    covariates = [f"concomitant={guide.concomitant.text!r}"] if guide.concomitant else []
    return covariates + given


def versions() -> dict[str, str]:
    return {**{name: _version(name) for name in _PACKAGES}, "Python": platform.python_version()}


def _version(package: str) -> str:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return "unknown"


def _values_of_K(values: tuple[int, ...]) -> str:
    if len(values) < 2:
        return str(values[0]) if values else "None"
    unbroken = len(values) == values[-1] - values[0] + 1
    return repr(range(values[0], values[-1] + 1) if unbroken else list(values))
