"""The command line."""

import math
import re
import shlex
import sys
from argparse import (
    ArgumentParser,
    ArgumentTypeError,
    BooleanOptionalAction,
    Namespace,
    RawDescriptionHelpFormatter,
)
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, NoReturn

from mixture.cli import cohort
from mixture.search.options import K_CRITERIA, MOST_VALUES, TOO_MANY_VALUES, Options
from ssanova.core import DataError, jobs, whole
from ssanova.saving import release
from ssanova.tables import REPEATS

# For the example, unless a formula is given.
_EXAMPLE_FORMULA = "expression ~ s(time) * experiment + (1|gene)"
# For the example, unless K is given.
_EXAMPLE_K = [5]
COUNT_FAMILIES = "poisson", "negative_binomial"
# The customary false discovery rate, for a flag that is given no value.
FDR = 0.05
RESPONDERS = "responders"  # the value of -K that cuts a genome
_FAMILIES = ["gaussian", *COUNT_FAMILIES, "binomial", "polr"]
_OPTIONS = "K", "method", "alpha", "criterion", "chains", "threshold", "max_iter", "noise", "seed"
_OTHERS = "subject", "family", "standardize", "weights", "offset", "missing", "n_jobs", "progress"
_RANGE = re.compile(r"(\d{1,18})(?::(\d{1,18})(?::([1-9]\d{0,17}))?)?")

_USAGE = """mfda DATA [--samples FILE] [--out FOLDER] [-f FORMULA] [-K K] [options]
       mfda results/model.zip [-K K | --split CLUSTER] [--out FOLDER]
       mfda --example"""
_DESCRIPTION = """Cluster curves, such as genes over time, and print a summary.

DATA is a matrix, with a row for each subject and a column for each sample, or a
long table, with a row for each observation. A matrix's times and conditions come
from --samples, or from its headers, such as 0, 2, 4 or WT_2h_rep1.

With no -f, the whole analysis is proposed, shown as an explicit command, and run.
Any flag overrides its part. With -f, only what you ask for is done, and for a
matrix the formula's response and subject name the new columns."""
_EPILOG = """examples:
  mfda counts.txt --samples sheet.csv --out results/
  mfda long.csv -f "height ~ s(age) + (1|id)" -K 2 --out results/
  mfda matrix.csv -f "y ~ s(time) + (1|gene)" --standardize
  mfda counts.csv --samples sheet.csv -f "y ~ s(time) * condition + (1|gene)" \\
      --family negative_binomial --library-size estimate -K 2:40 --out results/

The exit status is 2 if the input is refused, and 130 after Ctrl-C."""


class _Parser(ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"mfda: error: {message.rstrip('.')}. See mfda --help.\n")


def parse_arguments(argv: Sequence[str] | None) -> Namespace:
    parser = _parser()
    args = parser.parse_args(argv)
    if args.example:
        if args.data is not None or args.samples is not None:
            parser.error("--example has its own data. Leave out the files, or --example")
        args.formula, args.K = args.formula or _EXAMPLE_FORMULA, args.K or _EXAMPLE_K
    elif args.data is None:
        parser.error("Give a file of data, or try mfda --example")
    if args.response and args.formula:
        parser.error("The formula names the response. Leave out --response, or -f")
    if args.library_size not in (None, "none"):
        is_logged = args.formula is None or re.match(r"\s*log\w*\(", args.formula)
        if args.family not in COUNT_FAMILIES and not is_logged:
            parser.error("--library-size is for counts. Add --family negative_binomial or poisson")
        if args.offset is not None:
            parser.error("--library-size makes the offset. Leave out --offset")
    args.line = shlex.join(["mfda", *(sys.argv[1:] if argv is None else argv)])
    return args


def spelt_out(args: Namespace) -> str:
    """The command that has these arguments."""
    words = ["mfda"]
    for action in _parser()._actions:
        value = getattr(args, action.dest, None)
        if value is None or value == action.default:
            continue
        flag = max(action.option_strings[:2], key=len, default="")
        flag = {"--formula": "-f"}.get(flag, flag)
        if not flag:
            words.append(value)
        elif isinstance(value, bool):
            words.append(action.option_strings[0 if value else 1])
        elif action.dest == "K":
            words += [flag, _spelt_K(value)]
        else:
            for each in map(str, value if isinstance(value, list) else [value]):
                words += [f"{flag}={each}"] if each.startswith("-") else [flag, each]
    return shlex.join(words)


def flags_given(args: Namespace) -> dict[str, str]:
    """The flag of each argument that differs from its default, by its name."""
    return {
        action.dest: max(action.option_strings[:2], key=len, default="DATA")
        for action in _parser()._actions
        if getattr(args, action.dest, action.default) != action.default
    }


def _spelt_K(K: list[int] | str) -> str:
    if isinstance(K, str):
        return K
    is_range = len(K) > 2 and list(range(K[0], K[-1] + 1)) == K
    return f"{K[0]}:{K[-1]}" if is_range else ",".join(map(str, K))


def fit_arguments(args: Namespace) -> dict[str, Any]:
    """The flags that were given, checked, as arguments of `mfda`, which has the defaults."""
    given = {name: value for name, value in vars(args).items() if value is not None}
    options = {"K": None} | {name: given[name] for name in _OPTIONS if name in given}
    options["K"] = "auto" if args.K == RESPONDERS else args.K
    Options.checked(**options)  # type: ignore[arg-type]
    jobs(args.n_jobs)
    whole("--draws", given.get("draws", 4), 4)
    if args.draws is not None and args.family not in (None, "gaussian"):
        raise DataError(
            f"--draws is for the Gaussian family, not {args.family}. Leave it out, or cluster the "
            "logarithms with --family gaussian."
        )
    whole("--stability", given.get("stability", 1))
    if given.get("errors", "none") != "none":
        options["errors"] = args.errors
    return options | {name: given[name] for name in _OTHERS if name in given}


def _values_of_K(text: str) -> list[int] | str:
    if text in ("auto", RESPONDERS):
        return text
    values: list[int] = []
    for part in text.split(","):
        match = _RANGE.fullmatch(re.sub(r"\s*:\s*", ":", part.strip()))
        if not match or not 0 < int(match[1]) <= int(match[2] or match[1]):
            raise ArgumentTypeError(
                f"{text!r} is not a number of clusters. Write 5, auto, a range such as 2:40, or "
                "3,5,8"
            )
        more = range(int(match[1]), int(match[2] or match[1]) + 1, int(match[3] or 1))
        if len(values) + len(more) > MOST_VALUES:
            raise ArgumentTypeError(TOO_MANY_VALUES)
        values += more
    return values


def _rate(text: str) -> float | str:
    with suppress(ValueError):
        if text == "none" or 0 < float(text) <= 1:
            return text if text == "none" else float(text)
    raise ArgumentTypeError(f"{text!r} is not a false discovery rate. Write 0.05, say, or none")


def _number_or(words: tuple[str, ...], least: float, kind: type = float) -> Callable[[str], Any]:
    def read(text: str) -> Any:
        with suppress(ValueError):
            if text in words or least <= kind(text) < math.inf:
                return text if text in words else kind(text)
        bound = f" of at least {least:g}" if least > -sys.float_info.max else ""
        raise ArgumentTypeError(f"{text!r} is not a number{bound}, or {' or '.join(words)}")

    return read


def _parser() -> ArgumentParser:
    parser = _Parser(
        "mfda",
        _USAGE,
        _DESCRIPTION,
        _EPILOG,
        formatter_class=RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"mfda (ssanova) {release()}")
    sections = {
        "data": _data,
        "model": _model,
        "genomes": _genomes,
        "outside information": _outside,
        "search": _search,
        "results": _results,
        "trajectory studies": cohort.add_flags,
        "reading, for when a warning or an error asks": _reading,
    }
    for title, fill in sections.items():
        fill(parser.add_argument_group(title).add_argument)
    return parser


def _data(add: Any) -> None:
    add("data", nargs="?", metavar="DATA", help="text, xlsx, Parquet, h5ad, rds or RData")
    add("--samples", metavar="FILE", help="a sample sheet: each sample's name, time and condition")
    add("--example", action="store_true", help="cluster 800 genes of the yeast cell cycle")
    add("--subset", metavar="TEST", help="the rows to use, such as \"time > 0 & strain != 'B'\"")
    add("--missing", choices=["drop", "raise"], help="for rows with gaps (default: drop)")
    add("--repeats", choices=REPEATS, help="for rows with the same id (default: refuse them)")
    add("--symbols", metavar="COLUMN", help="of everyday names for the ids (default: look for one)")
    add("--keep-order", action="store_true", help="of the conditions, as in the sheet, not sorted")
    add(
        "--screen",
        type=_rate,
        nargs="?",
        const=FDR,
        metavar="FDR",
        help=f"cluster only what changes, at this false discovery rate ({FDR}); or `none`",
    )


def _model(add: Any) -> None:
    add("-f", "--formula", help='such as "y ~ s(time) * condition + (1|gene)"')
    add(
        "-K",
        "-k",
        type=_values_of_K,
        help="clusters: 5, auto for the clearest, responders for the fewest that describe "
        "the strongest changes, or the best of 2:40, 5:40:5 or 3,5,8 (default: search freely)",
    )
    add("--subject", metavar="NAME", help="what to cluster (default: the random effects' factor)")
    add(
        "--response",
        action="append",
        default=[],
        metavar="COLUMN",
        help="with no -f, the measure to cluster; repeat it for several together",
    )
    add(
        "--family",
        choices=_FAMILIES,
        metavar="NAME",
        help="gaussian (default), poisson, negative_binomial, binomial, or polr for ordered(y)",
    )
    add(
        "--library-size",
        metavar="SOURCE",
        help="for counts, or under log(): a column of the sample sheet, `estimate` for the "
        "median of ratios, or `none`",
    )
    add(
        "--errors",
        metavar="TERMS",
        help='such as "student(gene) + var(sample)", `auto` to choose them, or `none`',
    )
    add("--standardize", action="store_true", help="centre and scale each subject first")
    add("--noise", action="store_true", help="add a cluster 0 for curves that fit nowhere")
    add("--weights", metavar="COLUMN", help="each row's weight")
    add("--offset", metavar="COLUMN", help="a known part of the linear predictor")


def _genomes(add: Any) -> None:
    add(
        "--min-change",
        type=_number_or(("auto",), 0),
        metavar="SIZE",
        help="cluster only what moves so far, in log2 for counts; `auto` is 1, eased if few do",
    )
    add("--control", metavar="LEVEL", help="the condition that others are compared with")
    add("--versus-control", action="store_true", help="cluster the difference from the control")
    add("--ratios", action=BooleanOptionalAction, help="values are log ratios: 0 is no change")
    add(
        "--detection-limit",
        type=_number_or(("auto", "none"), -sys.float_info.max),
        metavar="VALUE",
        help="empty cells and zeros are only known to be below this; or `auto`, or `none`",
    )
    add(
        "--pool",
        type=_number_or(("none",), 3, int),
        metavar="STEPS",
        help="pool cells with their neighbours, in so many steps along the time; or `none`",
    )
    add("--log2", action="store_true", help="for counts, every table's sizes are in log2")
    add("--split", type=int, metavar="CLUSTER", help="of a saved model: divide this into -K parts")


def _outside(add: Any) -> None:
    add("--concomitant", metavar="TERMS", help='what predicts the cluster, such as "~ x + s(age)"')
    add("--subject-table", metavar="FILE", help="more columns, with a row for each subject's id")
    add(
        "--known", metavar="SOURCE", help="some subjects' classes: a column, or a file of id, class"
    )
    add("--guide-sets", metavar="FILE", help="sets that inform the clusters, written as for --sets")


def _search(add: Any) -> None:
    add("--criterion", choices=list(K_CRITERIA), help="what chooses K (default: bic)")
    add("--method", choices=["gcv", "reml", "cl"], help="what chooses the smoothing (default: gcv)")
    add("--alpha", type=float, metavar="X", help="more is smoother (default: 1)")
    add("--chains", type=int, metavar="N", help="random starts for each K")
    add("--threshold", type=float, metavar="X", help="of rejection control (default: 0.05)")
    add("--max-iter", type=int, metavar="N", help="the most passes of EM (default: 500)")
    add("--seed", type=int, metavar="N", help="of the random starts (default: 0)")
    add("-j", "--jobs", "--n-jobs", dest="n_jobs", type=int, metavar="N", help="threads; -1 is all")


def _results(add: Any) -> None:
    add("-o", "--out", metavar="FOLDER", help="for the tables, figures, model and report")
    add("--overwrite", "--force", action="store_true", help="replace the results in that folder")
    add("--sets", metavar="FILE", help="test for enrichment: a GMT file, or columns set and member")
    add("--label", action="append", default=[], metavar="ID", help="in the heat map; may repeat")
    add(
        "--stability",
        type=int,
        nargs="?",
        const=20,
        metavar="DRAWS",
        help="see how well each cluster survives resampling (20 draws unless given)",
    )
    add("--draws", type=int, metavar="N", help="sample the full posterior, N draws in each chain")
    add("--progress", action=BooleanOptionalAction, help="a bar (default: on a terminal)")
    add("--traceback", action="store_true", help="show where an internal error arose")


def _reading(add: Any) -> None:
    add("--text", action="append", default=[], metavar="COLUMN", help="keep as text; may repeat")
    for prefix, whose in {"--": "DATA", "--samples-": "the sample sheet"}.items():
        add(f"{prefix}decimal", choices=[".", ","], metavar="MARK", help=f"of {whose}: . or ,")
        add(f"{prefix}encoding", metavar="NAME", help=f"of {whose}, such as cp1250")
        add(f"{prefix}sheet", metavar="NAME", help=f"the sheet, layer or R object with {whose}")
