"""One run of the command, from its arguments to its exit status."""

import warnings
from argparse import Namespace
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from mixture.cli import cohort, console, outputs
from mixture.cli.arguments import RESPONDERS, fit_arguments, parse_arguments, spelt_out
from mixture.cli.cuts import Cut, for_responders
from mixture.cli.detection import without_zeros
from mixture.cli.figures import drawn_meanwhile
from mixture.cli.inputs import Files, read_dataset
from mixture.cli.outside import with_outside
from mixture.cli.preparation import Prepared, prepare
from mixture.cli.proposal import propose
from mixture.cli.recut import Analysis, is_model, recut, reopened
from mixture.cli.remedies import as_flags, reworded, without_robust_errors
from mixture.cli.roles import Roles
from mixture.cli.screened import with_subjects_chosen
from mixture.cli.sets import best_sets, read_sets
from mixture.cli.tables import landmarks_table, subjects_table
from mixture.components.guide import as_text
from mixture.fit.sets import as_mapping
from mixture.model import mfda
from mixture.results.clusters import MFDAResults
from ssanova.core import DataError, FormulaError
from ssanova.inference import make_summary

# The exit status for a failure of our own.
_FAULT = 1
# The exit status for input that is refused, as argparse has it.
_REFUSED = 2
# A run on so many rows is long enough to want a line for each stage.
_MANY_ROWS = 200_000
# Rows at which a run that screens is that long.
_MANY_SCREENED = 5000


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
    stages = console.Stages()
    if is_model(args.data):
        cohort.check_flags(args, None)
        return _go_on(args, stages)
    if args.split is not None:
        raise DataError(
            "--split is for a finished analysis. Give its model.zip in place of the data."
        )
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
    ready = prepare(without_zeros(dataset, args), args, is_proposed=bool(explicit))
    outputs.check_folder(args, ready.tables)
    is_long = len(ready.table) >= (_MANY_SCREENED if args.screen else _MANY_ROWS)
    stages.is_shown = is_long if args.progress is None else args.progress
    table, outside = with_outside(ready.table, dataset, args)
    cohort.check_flags(args, table, dataset.subject)
    stages.begin(f"Read {len(table):,} values")
    if args.screen not in (None, "none"):
        stages.begin("Screening")
    ready = with_subjects_chosen(replace(ready, table=table), dataset, args)
    steps = [*understood, *ready.study.steps]
    study = replace(ready.study, explicit=explicit, steps=steps, notes=list(warned))
    sets = None if sets is None else as_mapping(sets, dataset.ids)
    analysis = Analysis(study, ready.tests, ready.tables, sets, args.log2)

    stages.begin("Clustering")
    _conclude(_clustered(ready, outside, analysis, args, stages), analysis, args, stages)


def _clustered(
    ready: Prepared,
    outside: dict[str, Any],
    analysis: Analysis,
    args: Namespace,
    stages: console.Stages,
) -> Cut:
    arguments = fit_arguments(args) | ready.arguments | outside
    if args.K != RESPONDERS:
        return Cut(mfda(ready.formula, ready.table, **arguments))
    # A censored fit costs many times more. So the cut is found with the limit in each gap.
    clearest = mfda(args.formula, ready.table, **arguments)
    stages.begin(f"The clearest K is {clearest.K}. Cutting for the strongest responders")
    cut = for_responders(clearest, analysis.screened, keeps_errors=args.errors != "auto")
    if ready.formula == args.formula:
        return cut
    stages.begin(f"Fitting {cut.fit.K} clusters to the censored values")
    arguments |= {"K": None, "init": cut.fit.labels, "errors": None}
    choice = f"{cut.choice} Each gap stood at the limit until the last fit, which censored it."
    return replace(cut, fit=mfda(ready.formula, ready.table, **arguments), choice=choice)


def _go_on(args: Namespace, stages: console.Stages) -> None:
    """From a saved model. A flag that is given replaces what the analysis had."""
    fit, analysis = reopened(args)
    outputs.check_folder(args, analysis.tables)
    study, sets = analysis.study, analysis.sets
    if args.sets is not None:
        ids = as_text(fit.labels.index)
        sets = as_mapping(read_sets(args.sets, ids), ids)
    study = replace(
        study,
        files={**study.files, "Model": args.data} | ({"Gene sets": args.sets} if args.sets else {}),
        command=args.line,
        highlight=args.label or study.highlight,
        reword=as_flags,
    )
    analysis = replace(analysis, study=study, sets=sets, log2=analysis.log2 or args.log2)
    stages.is_shown = fit.nobs >= _MANY_SCREENED if args.progress is None else args.progress
    stages.begin("Cutting again")
    _conclude(recut(fit, analysis, args), analysis, args, stages)


def _conclude(cut: Cut, analysis: Analysis, args: Namespace, stages: console.Stages) -> None:
    cohort.run_test(cut.fit, args)
    fit, summary = cut.fit, cut.fit.summary()
    reword = without_robust_errors if cut.has_equal_errors else as_flags
    notes = list(filter(None, [cut.choice, *map(reword, summary.notes)]))
    console.show(str(make_summary(summary.tables, notes)))
    further = _further_results(fit, analysis, args)
    overview = None if cut.coarser is None else cut.coarser.labels
    study = replace(analysis.study, overview=overview, choice=cut.choice, reword=reword)
    if "stability" in further:
        study = replace(study, stability=further["stability"].set_index("cluster")["stability"])
    if args.out is not None:
        stages.begin("Making the tables")
        draw = partial(fit.save_figures, sets=analysis.sets, study=study)
        with drawn_meanwhile(draw, fit.nobs >= _MANY_SCREENED and args.n_jobs != 1) as deliver:
            subjects = subjects_table(cut, analysis.tests, study)
            further["subjects"] = outputs.with_ids(subjects, study.symbols)
            study = replace(study, landmarks=landmarks_table(fit, study.control))
            outputs.write_folder(
                fit, further, replace(analysis, study=study), args, stages, deliver
            )


def _further_results(
    fit: MFDAResults, analysis: Analysis, args: Namespace
) -> dict[str, pd.DataFrame]:
    tables, sets = cohort.cohort_tables(fit, args), analysis.sets
    if sets is not None:
        with warnings.catch_warnings():
            if analysis.screened:  # It is the screen that left members out.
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
