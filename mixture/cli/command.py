"""One run of the command, from its arguments to its exit status."""

from argparse import Namespace
from collections.abc import Sequence
from functools import partial
from typing import Any

import pandas as pd

from mixture.cli import console, outputs
from mixture.cli.arguments import fit_arguments, parse_arguments
from mixture.cli.inputs import Dataset, read_dataset, subset_mask
from mixture.cli.libraries import OFFSET, with_library_sizes
from mixture.cli.remedies import as_flags, reworded
from mixture.cli.sets import best_sets, check_sets, read_sets
from mixture.model import mfda
from mixture.results.clusters import MFDAResults
from ssanova.core import DataError, FormulaError
from ssanova.inference import make_summary

_FAULT, _REFUSED, _INTERRUPTED = 1, 2, 130


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, by default on the process's own arguments, and return its exit status."""
    args = parse_arguments(argv)
    reword = partial(as_flags, has_samples=args.samples is not None)
    try:
        with console.plain_warnings(), reworded(reword):
            _run(args)
    except KeyboardInterrupt:
        console.tell("interrupted")
        return _INTERRUPTED
    except (DataError, FormulaError, OSError) as error:
        console.tell(f"error: {error}")
        return _REFUSED
    except MemoryError:
        console.tell("error: Memory ran out. Try fewer clusters, fewer subjects or fewer terms.")
        return _REFUSED
    except Exception as error:
        if args.traceback:
            raise
        console.tell(f"internal error: {error!r}. Please report it, as --traceback shows it.")
        return _FAULT
    return 0


def _run(args: Namespace) -> None:
    """Everything that can be refused is tried before the fit."""
    arguments = fit_arguments(args)
    outputs.check_folder(args)
    sets = None if args.sets is None else read_sets(args.sets)
    dataset, sizes = with_library_sizes(read_dataset(args), args)
    if sets is not None:
        check_sets(sets, dataset)
    fit = _fit(args, dataset, arguments if sizes is None else {**arguments, "offset": OFFSET})
    summary = fit.summary()
    console.show(str(make_summary(summary.tables, [*map(as_flags, summary.notes)])))
    extras = {"library_sizes": sizes, **_further_results(fit, sets, args)}
    if args.out is not None:
        outputs.write_folder(fit, extras, sets, args)


def _fit(args: Namespace, dataset: Dataset, arguments: dict[str, Any]) -> MFDAResults:
    subset = None if args.subset is None else subset_mask(args.subset, dataset.table)
    return mfda(args.formula, dataset.table, subset=subset, **arguments)


def _further_results(fit: MFDAResults, sets: Any, args: Namespace) -> dict[str, pd.DataFrame]:
    tables = {}
    if sets is not None:
        tables["enrichment"] = fit.enrich(sets)
        console.show(f"\n{best_sets(tables['enrichment'])}")
    if args.stability is not None:
        tables["stability"] = fit.stability(args.stability, n_jobs=args.n_jobs).reset_index()
        console.show(f"\n{tables['stability'].to_string(index=False, float_format='%.2f')}")
    return tables
