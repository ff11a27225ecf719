"""Which sets of subjects, such as genes of one function, are over-represented in each cluster."""

import re
from collections.abc import Hashable, Iterable

import numpy as np
import pandas as pd

from mixture.components.guide import as_text
from mixture.fit.sets import Sets, as_mapping, members_among
from ssanova.core import DataError, quoted, warn

# With this many sets or more, an id that none of them lists is taken to be unannotated.
_ANNOTATION = 10
# What figures and reports call significant.
LEVEL = 0.05
# One word with a run of digits, as GO:0042254, R-DME-1280218 and hsa04110 are.
_ACCESSION = re.compile(r"\S*\d{3}\S*")


def enrich(
    labels: pd.Series,
    sets: Sets,
    *,
    universe: Iterable[Hashable] | None = None,
    correction: str | None = "bonferroni",
) -> pd.DataFrame:
    """Test each cluster for each set, by the upper tail of the hypergeometric distribution.

    Parameters
    ----------
    labels : pandas.Series
        The cluster of each subject, indexed by id. Noise, labelled 0, is in the universe but is
        not tested.
    sets : dict, pandas.DataFrame or path
        The members of each set: a dict, a GMT file, or a table of two columns, set and member, in
        either order. Ids are compared as text, so 7 matches ``"7"`` and not ``"007"``.
    universe : list, optional
        The ids that could have been clustered. Members of sets and of clusters count only if they
        are in it. By default it has those that were clustered, less, if there are ten sets or
        more, those that no set lists: unannotated genes gather in some clusters, which makes
        every large set look enriched in the others.
    correction : str or None
        A method of ``statsmodels.stats.multitest.multipletests``, such as ``"holm"`` or
        ``"fdr_bh"``. It is applied to all the rows together.

    Returns
    -------
    pandas.DataFrame
        A row for each ``cluster`` and each ``set`` with a member in the universe, by cluster and
        then by p-value. It has the counts ``overlap``, ``cluster_size``, ``set_size`` and
        ``universe_size``; the overlap ``expected`` by chance and ``fold_enrichment``, their
        ratio; ``pvalue``, ``pvalue_adjusted`` and ``qvalue``, Benjamini and Hochberg's false
        discovery rate; the ``description`` from a GMT file; and the ``members`` that are in both.

    Examples
    --------
    >>> labels = pd.Series([1, 1, 1, 2, 2, 2], index=list("abcdef"))
    >>> table = enrich(labels, {"ribosome": ["a", "b", "c"]})
    >>> table[["cluster", "set", "overlap", "fold_enrichment", "pvalue", "pvalue_adjusted"]]
       cluster       set  overlap  fold_enrichment  pvalue  pvalue_adjusted
    0        1  ribosome        3              2.0    0.05              0.1
    1        2  ribosome        0              0.0    1.00              1.0
    """
    clusters = _clusters_in_universe(labels, universe)
    sets, counted = as_mapping(sets, clusters.index), np.ones(len(clusters), bool)
    members, strangers = members_among(sets, clusters.index)
    _report_unmatched(strangers, [name for name in sets if name not in members])
    if universe is None and len(sets) >= _ANNOTATION:
        counted = np.isin(np.arange(len(clusters)), np.concatenate(list(members.values())))
    table = _count(clusters.to_numpy(), members, counted)
    table["expected"] = table.cluster_size * table.set_size / table.universe_size
    table["fold_enrichment"] = table.overlap / table.expected
    table["pvalue"] = _upper_tail(table)
    table["pvalue_adjusted"] = _adjust(table.pvalue.to_numpy(), correction)
    table["qvalue"] = _adjust(table.pvalue.to_numpy(), "fdr_bh")
    descriptions = getattr(sets, "descriptions", {})
    table["description"] = [descriptions.get(name, "") for name in table["set"]]
    ids, codes = clusters.index.to_numpy(object), clusters.to_numpy()
    table["members"] = [
        " ".join(ids[members[name][codes[members[name]] == k]]) if overlap else ""
        for k, name, overlap in zip(table["cluster"], table["set"], table["overlap"], strict=True)
    ]
    return table.sort_values(["cluster", "pvalue"], ignore_index=True)


def significant(table: pd.DataFrame) -> pd.DataFrame:
    """Those rows of a table of `enrich`, with the ``name`` by which a reader would know each."""
    found = table[table["pvalue_adjusted"] < LEVEL]
    return found.assign(name=list(map(_name, found["set"], found["description"])))


def _name(key: Hashable, description: str) -> str:
    """Files put the name first and the accession second, or the other way round."""
    says_more = len(description) > len("n/a") and not _ACCESSION.fullmatch(description)
    is_name = says_more and "://" not in description and _ACCESSION.fullmatch(str(key))
    return description if is_name else str(key)


def strongest(table: pd.DataFrame) -> dict[int, list[Hashable]]:
    """For each cluster in a table of `enrich`, its significant sets, with the strongest first."""
    return {k: rows["name"].tolist() for k, rows in significant(table).groupby("cluster")}


def _clusters_in_universe(labels: pd.Series, universe: Iterable[Hashable] | None) -> pd.Series:
    """The label of each id of the universe, with 0 for those in no cluster."""
    clusters = pd.Series(labels.to_numpy(dtype=np.int64), as_text(labels.index))
    if clusters.index.has_duplicates:
        repeats = clusters.index[clusters.index.duplicated()].unique()
        raise DataError(f"The ids {quoted(repeats)} have several labels. Give each subject one.")
    if universe is None:
        return clusters
    if isinstance(universe, str | pd.DataFrame) or not isinstance(universe, Iterable):
        raise DataError(f"universe must be a list of ids, not a {type(universe).__name__}.")
    ids = as_text(universe).unique()
    outside = clusters.index.difference(ids, sort=False)
    if len(outside) == len(clusters):
        raise DataError(
            f"The universe has none of the clustered ids, such as {quoted(outside[:3])}. "
            "Give it ids of the same kind."
        )
    if len(outside):
        warn(f"Clustered ids that are not in the universe were left out: {quoted(outside)}.")
    return clusters.reindex(ids, fill_value=0)


def _report_unmatched(ids: list[str], sets: list[Hashable]) -> None:
    if ids:
        warn(f"Ids in the sets that match no subject were not counted: {quoted(ids, 5)}.")
    if sets:
        warn(f"Sets with no member among the subjects were not tested: {quoted(sets, 5)}.")


def _count(
    clusters: np.ndarray, members: dict[Hashable, np.ndarray], counted: np.ndarray
) -> pd.DataFrame:
    sizes = np.bincount(clusters[counted])
    tested = np.flatnonzero(sizes[1:]) + 1
    overlaps = np.array([np.bincount(clusters[m], minlength=len(sizes)) for m in members.values()])
    return pd.DataFrame(
        {
            "cluster": np.repeat(tested, len(members)),
            "set": list(members) * len(tested),
            "overlap": overlaps.T[tested].ravel(),
            "cluster_size": np.repeat(sizes[tested], len(members)),
            "set_size": np.tile(overlaps.sum(axis=1), len(tested)),
            "universe_size": counted.sum(),
        }
    )


def _upper_tail(table: pd.DataFrame) -> np.ndarray:
    """P(X ≥ overlap), computed once for each distinct combination of counts."""
    from scipy.stats import hypergeom

    counts = table[["overlap", "universe_size", "set_size", "cluster_size"]].to_numpy()
    distinct, inverse = np.unique(counts, axis=0, return_inverse=True)
    overlap, *sizes = distinct.T
    return hypergeom.sf(overlap - 1, *sizes)[inverse.ravel()]


def _adjust(pvalues: np.ndarray, correction: str | None) -> np.ndarray:
    from statsmodels.stats.multitest import multipletests, multitest_alias

    if correction is None:
        return pvalues
    if str(correction).lower() not in multitest_alias:
        raise DataError(
            f"There is no correction {correction!r}. Choose None or one of statsmodels' methods, "
            "such as 'bonferroni', 'holm' or 'fdr_bh'."
        )
    if not len(pvalues):
        return pvalues
    with np.errstate(divide="ignore"):  # Šidák's methods take log(1 − p), and p may be 1.
        return multipletests(pvalues, method=correction)[1]
