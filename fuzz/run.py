"""Fuzz what reads input from outside. Only a ``FormulaError`` or ``DataError`` may come out.

    python fuzz/run.py {formula,table,matrix,r,parquet,workbook,model} [libFuzzer's flags]

An input that fails is written to ``build/fuzz``. Give its path in place of the flags to replay it.
"""

import bz2
import datetime
import gzip
import io
import lzma
import random
import re
import sys
import tempfile
import warnings
import zipfile
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path

import atheris
import numpy as np
import openpyxl
import pandas as pd

with atheris.instrument_imports(include=["ssanova"]):
    import ssanova
    from ssanova.formula import model_frame, parse
    from ssanova.formula.functions import FUNCTIONS
    from ssanova.formula.transforms import TRANSFORMS
    from ssanova.tables import read_matrix
    from ssanova.tables.packing import read_binary

TABLE = pd.DataFrame(
    {
        "y": np.sin(np.arange(12)),
        "t": [0, 1, 2, np.nan] * 3,
        "g": ["a", "b", None] * 4,
        "c": pd.Categorical([2, 1] * 6, ordered=True),
        "d": pd.date_range("2024-03-29", periods=12, tz="Europe/Paris"),
        "e": pd.to_timedelta(range(12), "h"),
        "id": np.arange(12) // 3,
    }
)
FORMULAS = [
    "y ~ s(t, kind='cubic', domain=c(0, 3)) * g - 1 + (1 + t|id/c)",
    "cbind(id, 3 - id) ~ (t + g + `c`)^2 + offset(log(id + 1)) + g %in% c",
    "scale(y) ~ factor(g, levels=c('a', 'b')) + I(t %in% 1:2 & !is.na(g)) + round(y, 1)",
    "y ~ jump(d, at='2024-04-01') + branch(t, g, at=1) + ifelse(e > '3h', 1, as.numeric(c))",
    "y ~ . + s(t, period=2) + I(d - min(d)) + I(as.Date(d) == '2024-04-01') + pmin(t, 2^-1)",
]
TEXTS = [
    b'Title\n\nid,t,y,note\n007,1,2.5,"a, ""b""\nc"\nNA,2,NA,x\nTotal,3,1e5,\n',
    b'"g"\t"when"\t"for"\n"1"\t"\t2024-02-13 06:00+01:00\t1 days 06:00:00\n"2"\tb\t13/02/2024\t\n',
    b"sep=;\r\ngene;0h;30min;ok\r\n2-Sep;1.234,5;<0,1;TRUE\r\n\xe9;2;3;false\r\n# end\r\n",
    "a b\n1 −2\n".encode("utf-16"),
]
MATRICES = [
    b"Time\tT\xc2\xb0 600\tA1\tA2\tB1\n0:00\t37\t1\t2\t3\n30:00\t37\t4\t5\t6\n"
    b"1:00:00\t37\t7\t8\t9\n0:00:00\n\nResults\n\t1\t2\nA\t0.7\tMax V\n",
    b"Cycle Nr.,1,2,3\nTime [s],0,600,1200\nTemp. [C],37,37,37\n"
    b"A1,1,2,3\nA2,4,5,6\nB1,7,8,9\n\nEnd:,1\n",
    b"id,age,bmi_baseline,bmi_week4,bmi_month3,sbp_week4,sbp_month3\n1,50,21,22,23,130,140\n"
    b"2,61,25,NA,27,120,125\n3,70,22,21,20,150,110\n4,44,30,31,32,135,138\n",
    b"id,t1,t2,t3,y1,y2,y3\na,0,1,2,50,60,70\nb,0,2,4,55,52,51\n",
    b"\t\twt_0h_r1\twt_1h30_r1\tko_0h_r2\tko_2h_r2\n"
    b"g\tTP53\t5\t6\t7\t8\n__no_feature\t\t4\t4\t4\t4\n",
    b'!Sample_title\t"a 0h"\t"a 2h"\n!Sample_characteristics_ch1\t"rin: 8"\t"rin: no"\n'
    b'!Sample_characteristics_ch2\t"rin: 1"\t"time: 2 h"\n!series_matrix_table_begin\n'
    b"ID_REF\tG1\tG2\np\t1\t2\n!series_matrix_table_end\n",
    b"#1.3\n1\t2\t1\t1\nid\tscore\ta\tb\ntime\tna\t0\t6\ng\t0.5\t1\t2\n",
]
R_FILES = Path(__file__).parents[1] / "tests" / "tables" / "r"
WORD = re.compile(rb"[\w.]+")
CALLS = [name.encode() for name in (*FUNCTIONS, *TRANSFORMS, "s", "fixed") if name[0].isalpha()]
EXTREMES = [b"", b"0", b"-1", b"NA", b"Inf", b"1e308", b"9" * 20, b"9999", b"''", b"c()", b"1:2"]
SEPARATOR = b"\0MEMBER\0"


def formula(path: Path) -> tuple[list[bytes], Callable[[bytes], object]]:
    def attempt(content: bytes) -> None:
        model_frame(parse(content.decode(errors="replace"), TABLE), TABLE)

    return [each.encode() for each in FORMULAS], attempt


def table(path: Path) -> tuple[list[bytes], Callable[[bytes], object]]:
    def attempt(content: bytes) -> None:
        path.write_bytes(content)
        ssanova.read_table(path)

    packed = [pack(TEXTS[0]) for pack in (gzip.compress, bz2.compress, lzma.compress)]
    return TEXTS + packed, attempt


def matrix(path: Path) -> tuple[list[bytes], Callable[[bytes], object]]:
    def attempt(content: bytes) -> None:
        path.write_bytes(content)
        read_matrix(path, None, "subject", by_names=True).with_unique_ids("mean").long(
            "id", "value"
        )

    return MATRICES, attempt


def r(path: Path) -> tuple[list[bytes], Callable[[bytes], object]]:
    """The files are unpacked, since a checksum would stop any change at once."""

    def attempt(content: bytes) -> None:
        path.write_bytes(content)
        with suppress(ssanova.DataError):
            ssanova.read_table(path)
        ssanova.from_wide(path)

    files = sorted([*R_FILES.rglob("*.rds"), *R_FILES.rglob("*.RData")])
    return list(map(read_binary, files)), attempt


def parquet(path: Path) -> tuple[list[bytes], Callable[[bytes], object]]:
    tables = TABLE, TABLE.set_index(["id", "t"]), TABLE.set_index("g")
    return [each.to_parquet(compression=None) for each in tables], table(path)[1]


def workbook(path: Path) -> tuple[list[bytes], Callable[[bytes], object]]:
    book = openpyxl.Workbook()
    book.active.append(["id", "t", "d", "y"])
    book.active.append(["a", datetime.timedelta(hours=30), datetime.date(2024, 1, 2), 1.5])
    book.active.append([None, datetime.time(6), None, "2,5"])
    book.active.merge_cells("A2:A3")
    book.save(path)
    return _within_zip(path, ("sheet1.xml", "sharedStrings.xml"), ssanova.read_table)


def model(path: Path) -> tuple[list[bytes], Callable[[bytes], object]]:
    ssanova.ssanova("y ~ s(d) + g + (1|id)", TABLE).save(path)
    return _within_zip(path, (".json", "/0.npy"), ssanova.load)


def _within_zip(
    path: Path, endings: tuple[str, ...], read: Callable[[Path], object]
) -> tuple[list[bytes], Callable[[bytes], object]]:
    """Vary some members and pack them again, since a checksum would stop any change at once."""
    whole = path.read_bytes()
    with zipfile.ZipFile(io.BytesIO(whole)) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    varied = [name for name in members if name.endswith(endings)]

    def attempt(content: bytes) -> None:
        path.write_bytes(content)
        if not content.startswith(b"PK"):
            changed = dict(zip(varied, content.split(SEPARATOR), strict=False))
            with zipfile.ZipFile(path, "w") as archive:
                for name, member in (members | changed).items():
                    archive.writestr(name, member)
        read(path)

    return [whole, SEPARATOR.join(members[name] for name in varied)], attempt


def _mutate(vocabulary: list[bytes], content: bytes, most: int, seed: int) -> bytes:
    """Mostly exchange whole words, since a changed letter seldom gets past the syntax."""
    rng, words = random.Random(seed), list(WORD.finditer(content))
    if not words or rng.random() < 0.3:
        return atheris.Mutate(content, most)
    word = rng.choice(words)
    is_call = content[word.end() : word.end() + 1] == b"("
    new = rng.choice(CALLS if is_call else rng.choice([vocabulary, EXTREMES]))
    return (content[: word.start()] + new + content[word.end() :])[:most]


def main(name: str, *flags: str) -> None:
    warnings.simplefilter("ignore")
    corpus = Path("build", "fuzz", name)
    corpus.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as folder:
        target = {
            each.__name__: each for each in (formula, table, matrix, r, parquet, workbook, model)
        }[name]
        seeds, attempt = target(Path(folder, "input"))
        for number, seed in enumerate(seeds):
            (corpus / f"seed{number}").write_bytes(seed)

        def run(content: bytes) -> None:
            with suppress(ssanova.DataError, ssanova.FormulaError):
                attempt(content)

        vocabulary = sorted(set(WORD.findall(b" ".join(seeds))))
        mutate = partial(_mutate, vocabulary)
        inputs = [] if any(not flag.startswith("-") for flag in flags) else [str(corpus)]
        arguments = [name, f"-artifact_prefix={corpus}-", "-timeout=20", *flags, *inputs]
        atheris.Setup(arguments, run, custom_mutator=mutate)
        atheris.Fuzz()


if __name__ == "__main__":
    main(*sys.argv[1:])
