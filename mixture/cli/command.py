"""One run of the command, from its arguments to its exit status."""

import warnings
from argparse import Namespace
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from mixture.cli import console, outputs
from mixture.cli.arguments import fit_arguments, parse_arguments, spelt_out
from mixture.cli.inputs import Files, read_dataset
from mixture.cli.outside import with_outside
from mixture.cli.preparation import prepare
from mixture.cli.proposal import propose
from mixture.cli.remedies import as_flags, reworded
from mixture.cli.roles import Roles
from mixture.cli.sets import best_sets, read_sets
from mixture.model import mfda
from mixture.results.clusters import MFDAResults
from ssanova.core import DataError, FormulaError
from ssanova.inference import make_summary

_FAULT, _REFUSED = 1, 2


def main(argv: Sequence[str] | None = None) -> int:
    """The exit status of a run that no signal stops."""
    args = parse_arguments(argv)
    reword = partial(as_flags, has_samples=args.samples is not None)
    try:
        with console.plain_warnings() as warned, reworded(reword):
            _run(args, warned)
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


def _run(args: Namespace, warned: list[str]) -> None:
    """Everything that can be refused is tried before the fit.

    A proposal is only a set of flags, which then run as if they had been typed.
    """
    fit_arguments(args)
    outputs.check_folder(args)
    files = None if args.example else Files.of(args)
    understood: list[str] = []
    explicit = ""
    if args.formula is None and files is not None:
        files, args, understood = propose(files, args)
        fit_arguments(args)
        explicit = spelt_out(args)
        console.show_proposal(understood, explicit)
    dataset = read_dataset(files, args, Roles.of(args.formula, args.subject))
    sets = None if args.sets is None else read_sets(args.sets, dataset.ids)
    ready = prepare(dataset, args, is_proposed=bool(explicit))
    outputs.check_folder(args, ready.tables)
    study = replace(
        ready.study, explicit=explicit, steps=[*understood, *ready.study.steps], notes=list(warned)
    )

    arguments = fit_arguments(args) | ready.arguments
    table, outside = with_outside(ready.table, dataset, args)
    fit = mfda(args.formula, table, **arguments, **outside)
    summary = fit.summary()
    console.show(str(make_summary(summary.tables, [*map(as_flags, summary.notes)])))
    further = _further_results(fit, sets, args)
    if "stability" in further:
        study = replace(study, stability=further["stability"].set_index("cluster")["stability"])
    if args.out is not None:
        outputs.write_folder(fit, ready.tables | further, sets, study, args)


def _further_results(fit: MFDAResults, sets: Any, args: Namespace) -> dict[str, pd.DataFrame]:
    tables = {}
    if sets is not None:
        with warnings.catch_warnings():
            if args.screen not in (None, "none"):  # It is the screen that left members out.
                warnings.filterwarnings("ignore", "Ids in the sets|Sets with no member")
            tables["enrichment"] = fit.enrich(sets)
        console.show(f"\n{best_sets(tables['enrichment'])}")
    if args.stability is not None:
        tables["stability"] = fit.stability(args.stability, n_jobs=args.n_jobs).reset_index()
        console.show(f"\n{tables['stability'].to_string(index=False, float_format='%.2f')}")
    if fit.concomitant is not None:
        tables["concomitant"] = fit.concomitant
    if args.draws is not None:
        seed = args.seed or 0
        posterior = fit.sample(args.draws, seed=seed, n_jobs=args.n_jobs, progress=args.progress)
        tables["credible_curves"], tables["parameters"] = posterior.curves(), posterior.parameters
        console.show(f"\n{posterior.summary()}")
    return tables
