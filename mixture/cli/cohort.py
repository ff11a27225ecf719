"""The flags of a trajectory study: the test of K, a later outcome and the subjects' own curves."""

from argparse import Namespace
from typing import Any

import pandas as pd

from mixture.analysis.subject_values import one_each
from mixture.cli import console
from mixture.results.clusters import MFDAResults
from ssanova.core import DataError, warn, whole
from ssanova.formula import select

COHORT_TABLES = "classification outcome subject_curves"


def add_flags(add: Any) -> None:
    add(
        "--test-K",
        type=int,
        nargs="?",
        const=99,
        metavar="DRAWS",
        help="test K against K - 1 by the bootstrap likelihood ratio (99 draws unless given)",
    )
    add("--outcome", metavar="COLUMN", help="a later outcome to compare between the clusters")
    add("--status", metavar="COLUMN", help="1 for an event, if that outcome is a survival time")
    add("--subject-curves", action="store_true", help="write each subject's own curve and band")


def check_flags(args: Namespace, table: pd.DataFrame | None, subject: str | None = None) -> None:
    """Before the fit. A saved model comes with no ``table``."""
    whole("--test-K", 1 if args.test_K is None else args.test_K)
    if args.status is not None and args.outcome is None:
        raise DataError("--status goes with a survival time. Name that with --outcome.")
    if args.subject_curves and args.out is None:
        raise DataError("--subject-curves writes a table. Name its folder with --out.")
    if args.outcome is None:
        return
    if table is None:
        raise DataError("A saved model has no outcomes. Give --outcome together with the data.")
    for name, column in select(table, filter(None, [args.outcome, args.status])).items():
        if subject in table and name != subject:
            one_each(column, table[subject].astype(str).to_numpy(), str(subject))


def run_test(fit: MFDAResults, args: Namespace) -> None:
    """The summary then gives it."""
    if args.test_K is not None and _has_clusters(fit, "--test-K"):
        fit.test_K(args.test_K, args.seed or 0, n_jobs=args.n_jobs, progress=args.progress)


def cohort_tables(fit: MFDAResults, args: Namespace) -> dict[str, pd.DataFrame]:
    tables = {}
    if fit.K > 1 and args.out is not None:
        tables["classification"] = fit.classification.rename(columns=str).reset_index()
    if args.outcome is not None and _has_clusters(fit, "--outcome"):
        outcome = fit.outcome(args.outcome, args.status)
        tables["outcome"] = outcome.table.assign(pvalue=outcome.pvalue).reset_index()
        console.show(f"\n{outcome}")
    if args.subject_curves:
        tables["subject_curves"] = fit.subject_curves()
    return tables


def _has_clusters(fit: MFDAResults, flag: str) -> bool:
    """A K of 1 may have been chosen, and should not cost the user the fit."""
    if fit.K == 1:
        warn(f"{flag} was left out, since there is one cluster. To compare two, add -K 2.")
    return fit.K > 1
