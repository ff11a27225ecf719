"""Notes on what a fit made of the design, beyond what the formula says."""

from collections.abc import Iterator

from mixture.fit.clustering import Clustering
from mixture.search.pairing import fixed_for_subjects
from ssanova.basis import Stretch
from ssanova.core import Finding, argument, listing
from ssanova.design import DataChunk


def model_notes(chunk: DataChunk, clustering: Clustering) -> list[Finding]:
    return [
        *_about_samples(clustering),
        *_about_constraints(clustering),
        *_about_pairing(chunk, clustering),
    ]


def _about_samples(clustering: Clustering) -> Iterator[Finding]:
    design, formula = clustering.design, clustering.design.spec.formula
    if len(design.basis.random) > len(formula.random):
        names = " and ".join(design.basis.random[-1].group)
        yield Finding(
            "sample_effects",
            f"Subjects share their values of {names}, and each cluster was given an effect of "
            "each, as of a sample. Curves and tests leave those out, and allow for them. If there "
            "are replicates, name them, as in (1|sample); to take the effects for signal, pass "
            + argument("sample_effects", False)
            + ".",
        )
    asked = {each.label for each in formula.variables if each.kind == "adaptive"}
    stretched = [each.label for each in design.basis.marginals if isinstance(each, Stretch)]
    if uneven := [label for label in stretched if label not in asked]:
        yield Finding(
            "uneven_spacing",
            f"The spacing is uneven, and {listing(uneven)} may bend faster where it is dense.",
        )


def _about_constraints(clustering: Clustering) -> Iterator[Finding]:
    design = clustering.design
    if design.constraints and not clustering.options.standardize:
        moments = "mean" + " and variance" * (design.constraints > 1)
        yield Finding(
            "equal_moments",
            f"Every subject has the same {moments}, which the likelihood allows for.",
        )
    if design.pinned is not None:
        names, subject = design.pinned.names, ":".join(design.grouping.subject)
        points = [" and ".join(map("{} = {}".format, names, each)) for each in design.pinned]
        yield Finding(
            "equal_at_baseline",
            f"Every subject has the same value at {listing(points)}, as a change from baseline "
            "would. Those rows inform the means, but not the variances. The baseline's own error "
            f"is in all the values after it, which takes (1|{subject}), or "
            f"(1|{subject}/condition) if each condition has its baseline.",
        )


def _about_pairing(chunk: DataChunk, clustering: Clustering) -> Iterator[Finding]:
    terms = [term for term in clustering.design.spec.formula.terms if not term.common]
    for name in fixed_for_subjects(chunk, clustering.design) if clustering.mixture.K > 1 else ():
        if any(name in term.expressions and len(term.expressions) > 1 for term in terms):
            yield Finding(
                "paired_classes",
                f"{name} is fixed for each subject and each of its levels has curves of its own, "
                "so the data cannot tell which class of one level goes with which of another. The "
                f"nearest curves were paired, and a cluster's differences in {name} rest on that. "
                f"If {name} has the same effect in every cluster, put its terms in common().",
            )
