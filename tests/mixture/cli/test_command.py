"""The command, mostly called in this process; signals and pipes need a process of their own."""

import os
import re
import shlex
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mixture
from mixture.cli import command, main
from mixture.cli.arguments import parse_arguments
from mixture.cli.libraries import median_of_ratios
from mixture.cli.remedies import as_flags
from ssanova import from_wide

IDS = ["007", "1e5", "NA", "SEPT2", "=1+1", "µ<b>", *(f"g{i}" for i in range(14))]
TIMES, RISES = np.arange(6), np.arange(len(IDS)) < 12
FORMULA = "level ~ s(time) + (1|gene)"
MODEL = f"-f '{FORMULA}' -K 2"
COUNTS = f"counts.csv --samples sheet.csv {MODEL} --family poisson"
DEPTHS = np.array([1, 4, 0.5, 2, 0.25, 1])


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    means = np.where(RISES, 0.5, -0.5)[:, None] * (TIMES - 2.5)
    matrix = pd.DataFrame(rng.normal(means, 0.2).round(2), pd.Index(IDS, name="name"), TIMES)
    matrix.to_csv("times.csv")
    named = matrix.add_prefix("s")
    named.to_csv("matrix.csv")
    (0 * named + rng.poisson(50 * np.exp(means / 4) * DEPTHS)).astype(int).to_csv("counts.csv")
    sheet = pd.DataFrame({"sample": named.columns, "time": TIMES, "reads": DEPTHS * 1e6})
    sheet[::-1].to_csv("sheet.csv", index=False)
    long = from_wide("matrix.csv", "sheet.csv", subject="gene", value="level")
    long.to_csv("long.csv", index=False)
    long[["gene", "sample", "level"]].to_csv("bare.csv", index=False)
    Path("sets.gmt").write_text("rising\t\t" + "\t".join(IDS[:12]) + "\n", encoding="utf-8")


@pytest.fixture
def run(capsys):
    def run(line, status=0):
        try:
            found = main(shlex.split(line))
        except SystemExit as stop:
            found = stop.code
        said = capsys.readouterr()
        assert found == status, said.err
        return said

    return run


@pytest.fixture
def no_report(monkeypatch):
    """The page takes longer than all the rest."""
    monkeypatch.setattr(mixture.MFDAResults, "report", lambda *args, **options: None)
    monkeypatch.setattr(mixture.MFDAResults, "save_figures", lambda *args, **options: [])


@pytest.fixture
def no_fit(monkeypatch):
    monkeypatch.setattr(command, "mfda", lambda *args, **options: pytest.fail("it was fitted"))


def result(name, **options):
    return pd.read_csv(f"out/{name}.csv", keep_default_na=False, **options)


def start(line, **streams):
    return subprocess.Popen([sys.executable, "-m", "mixture", *shlex.split(line)], **streams)


def test_the_example_prints_its_summary(run):
    summary = run("--example").out
    assert "expression ~ s(time) * experiment + (1|gene)" in summary
    assert re.search(r"Subjects: +800\b.*Clusters: +5\b", summary, re.DOTALL)
    assert "--standardize" in summary and "=True" not in summary
    assert max(map(len, summary.splitlines())) <= 78


def test_the_folder_has_the_results_of_the_same_call_in_python(run):
    said = run(f"matrix.csv --samples sheet.csv -f '{FORMULA}' -K 1:3 --sets sets.gmt --out out/")
    data = from_wide("matrix.csv", "sheet.csv", subject="gene", value="level")
    fit = mixture.mfda(FORMULA, data, [1, 2, 3])
    assert said.out.startswith(as_flags(str(fit.summary())))
    assert re.search(r"1 +rising +12", said.out)
    assert list(result("labels")) == ["gene", "cluster", "probability"]
    np.testing.assert_allclose(result("posterior", index_col="gene"), fit.posterior)
    np.testing.assert_allclose(result("curves").astype(float), fit.curves().astype(float))
    np.testing.assert_allclose(result("selection", index_col="K")["bic"], fit.selection["bic"])
    np.testing.assert_allclose(result("enrichment")["pvalue"], fit.enrich("sets.gmt")["pvalue"])
    assert mixture.load("out/model.zip").predict(data).equals(fit.labels)
    assert "rising" in Path("out/report.html").read_text(encoding="utf-8")
    assert {"effects.csv", "clusters.pdf", "heatmap.png"} < set(os.listdir("out"))


@pytest.mark.parametrize(
    "data",
    [
        "long.csv",
        "times.csv",
        "matrix.csv --samples sheet.csv",
        "bare.csv --samples sheet.csv",
        "times.csv --encoding utf-8",
        "matrix.csv --decimal . --samples sheet.csv --samples-decimal .",
    ],
)
def test_every_shape_of_file_gives_the_clusters_with_ids_as_text(run, no_report, data):
    assert "warning" not in run(f"{data} {MODEL} --out out").err
    expected = {id.replace("=", "'="): 2 - rises for id, rises in zip(IDS, RISES, strict=True)}
    assert result("labels", index_col="gene")["cluster"].to_dict() == expected


def test_ids_that_look_like_numbers_stay_apart(run, no_report):
    long = pd.read_csv("long.csv", keep_default_na=False)
    ids = ["1.1", "1.10", "1e5", *map(str, range(17))]
    long.assign(mouse=np.repeat(ids, len(TIMES))).to_csv("long.csv")
    run("long.csv -f 'level ~ s(time)' --subject mouse -K 2 --out out")
    assert sorted(result("labels", dtype=str)["mouse"]) == sorted(ids)


@pytest.mark.parametrize(
    ("text", "values"),
    [("5", [5]), ("2:4", [2, 3, 4]), ("3, 5,8", [3, 5, 8]), ("1,5:15:5", [1, 5, 10, 15])],
)
def test_K_is_a_number_a_range_or_a_list(text, values):
    assert values == parse_arguments(["--example", "-K", text]).K


def test_without_K_it_is_searched_for(run):
    assert re.search(r"Clusters: +2\b", run(f"long.csv -f '{FORMULA}'").out)


def test_flags_reach_the_fit(run, no_report):
    flags = "--standardize --noise --method reml --seed 3 --chains 2 --weights reads -j 2"
    run(f"long.csv {MODEL} {flags} --subset 'time > 0 & gene != \"g1\"' --stability 2 --out out")
    data = pd.read_csv("long.csv", keep_default_na=False).query("time > 0 and gene != 'g1'")
    options = {"method": "reml", "seed": 3, "chains": 2, "weights": "reads"}
    fit = mixture.mfda(FORMULA, data, 2, standardize=True, noise=True, **options)
    assert mixture.load("out/model.zip").llf == pytest.approx(fit.llf)
    np.testing.assert_allclose(result("stability")["stability"], fit.stability(2))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", "try mfda --example"),
        ("long.csv --example", "has its own data"),
        *[(f"--example -K {K}", "a range such as 2:40") for K in ["0", "5:2", "2-9", "2.5", "3,"]],
        ("--example --threshold 2", "--threshold must be from 0 to 1"),
        ("--example --max-iter 0", "--max-iter must be"),
        ("--example --stability 0", "--stability must be"),
        ("--example -j 0", "--jobs must be"),
        ("--example --library-size estimate", "Add --family"),
        ("--example --subset time", "true or false"),
        ("long.csv -f 's(time)'", "a response, one ~"),
        (f"absent.csv {MODEL}", "absent.csv: No such file"),
        (f"matrix.csv {MODEL}", "--samples.*as a matrix, since they have no column 'level'"),
        (f"long.csv {MODEL} --text Time", "--text names no column: 'Time'"),
        (f"bare.csv --samples times.csv {MODEL}", "shares no column"),
        (f"long.csv {MODEL} --sets absent.gmt", "absent.gmt: No such file"),
        (f"long.csv {MODEL} --sets sheet.csv", "has 3 columns"),
        ("--example --sets sets.gmt", "No member of the sets"),
        (f"long.csv {MODEL} --out long.csv/results", "long.csv is not one"),
        (f"long.csv {MODEL} --out {'x' * 300}", "Nothing can be written"),
        (f"{COUNTS} --library-size read", "Did you mean 'reads'"),
        (f"{COUNTS} --library-size time", "not positive for 's0'"),
    ],
    ids=lambda text: text[-30:],
)
def test_bad_input_is_refused_before_the_fit_and_leaves_nothing(run, no_fit, line, message):
    said = run(f"--out out {line}", status=2)
    assert re.match(f"mfda: error: .*{message}", said.err)
    assert not said.out and not Path("out").exists()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("long.csv -f 'levle ~ s(time) + (1|gene)'", "Did you mean 'level'"),
        ("times.csv -f 'y ~ s(time)'", "pass --subject gene"),
        (f"long.csv -f '{FORMULA}' -K 50", "at most 20, or leave out -K"),
        (f"matrix.csv --samples sheet.csv {MODEL} --family poisson", r"rows \('007', 's0'\)"),
    ],
)
def test_the_fits_errors_speak_of_flags_and_of_the_users_names(run, line, message):
    assert re.search(message, run(line, status=2).err)


def test_a_sample_that_the_sheet_lacks_is_named(run):
    pd.read_csv("sheet.csv")[1:].to_csv("sheet.csv", index=False)
    assert "no row for 's5'" in run(f"bare.csv --samples sheet.csv {MODEL}", status=2).err


def test_an_ambiguous_decimal_mark_can_be_settled(run):
    matrix = pd.read_csv("times.csv", keep_default_na=False, index_col=0) + 5
    matrix.to_csv("commas.txt", sep="\t", decimal=",", float_format="%.3f")
    matrix.to_csv("points.csv", float_format="%.3f")
    assert 'give --decimal "," or --decimal "."' in run(f"commas.txt {MODEL}", status=2).err
    assert run(f"commas.txt {MODEL} --decimal ,").out == run(f"points.csv {MODEL}").out


def test_a_guessed_encoding_can_be_corrected(run, no_report):
    text = Path("times.csv").read_text(encoding="utf-8").replace("µ<b>", "Dvořák")
    Path("times.csv").write_text(text, encoding="cp1250")
    (warning,) = run(f"times.csv {MODEL}").err.splitlines()
    assert re.fullmatch(r"mfda: warning: .*give --encoding\.", warning)
    run(f"times.csv {MODEL} --encoding cp1250 --out out")
    assert "Dvořák" in set(result("labels")["gene"])


def test_one_workbook_can_hold_the_matrix_and_the_sample_sheet(run):
    with pd.ExcelWriter("book.xlsx") as book:
        for name in "sheet", "matrix":
            table = pd.read_csv(f"{name}.csv", keep_default_na=False).replace("=1+1", "two")
            table.to_excel(book, sheet_name=f"the {name}", index=False)
    line = f"book.xlsx --sheet 'the matrix' --samples book.xlsx {MODEL}"
    assert "--samples-sheet" in run(line).err
    assert not run(f"{line} --samples-sheet 'the sheet'").err


def test_labels_among_numbers_can_be_kept_as_text(run):
    pd.read_csv("sheet.csv").assign(lot=[1, 2, 3, 1, 2, "x"]).to_csv("sheet.csv", index=False)
    line = f"matrix.csv --samples sheet.csv {MODEL}"
    assert "give --text lot." in run(line, status=2).err
    assert not run(f"{line} --text lot").err


def test_results_are_replaced_only_when_asked(run, no_report):
    run(f"long.csv {MODEL} --sets sets.gmt --out out")
    Path("out/labels.csv").write_text("mine")
    assert "add --overwrite" in run(f"long.csv {MODEL} --out out", status=2).err
    assert Path("out/labels.csv").read_text() == "mine"
    said = run(f"long.csv {MODEL} --out out --overwrite")
    assert "not part of this one: enrichment.csv" in said.err
    assert len(result("labels")) == len(IDS)


def test_an_input_is_never_replaced(run, no_fit):
    os.rename("long.csv", "curves.csv")
    assert "is an input" in run(f"curves.csv {MODEL} --out . --overwrite", status=2).err


@pytest.mark.parametrize(
    ("error", "status", "message"),
    [
        (KeyboardInterrupt(), 130, "interrupted"),
        (OSError(28, "No space left on device"), 2, "No space left"),
        (MemoryError(), 2, "Memory ran out"),
        (KeyError("x"), 1, "internal error"),
    ],
)
def test_a_failure_while_writing_changes_no_file(run, monkeypatch, error, status, message):
    def fail(self, path):
        path.write_text("half")
        raise error

    monkeypatch.setattr(mixture.MFDAResults, "save", fail)
    os.mkdir("out")
    Path("out/labels.csv").write_text("old")
    assert message in run(f"long.csv {MODEL} --out out --overwrite", status).err
    assert (os.listdir("out"), Path("out/labels.csv").read_text()) == (["labels.csv"], "old")


def test_a_report_that_fails_does_not_cost_the_fit(run, monkeypatch):
    monkeypatch.setattr(mixture.MFDAResults, "report", lambda *args, **options: 1 / 0)
    os.mkdir("out")
    Path("out/report.html").write_text("old")
    said = run(f"long.csv {MODEL} --out out --overwrite", status=1)
    assert "not part of this one: report.html" in said.err
    assert mixture.load("out/model.zip").K == 2


def test_library_sizes_from_the_sheet_are_the_offset(run, no_report):
    run(f"{COUNTS} --library-size reads --out out")
    np.testing.assert_allclose(
        result("library_sizes")["log_library_size"], np.log(DEPTHS), atol=1e-9
    )
    rising = mixture.load("out/model.zip").cluster(1).curves({"time": TIMES})["fit"]
    np.testing.assert_allclose(rising, 50 * np.exp((TIMES - 2.5) / 8), rtol=0.15)


def test_library_sizes_are_estimated_from_a_matrix_or_a_long_table(run, no_report):
    counts = pd.read_csv("counts.csv", keep_default_na=False, index_col=0)
    logs = np.log(counts)
    expected = logs.sub(logs.mean(axis=1), axis=0).median()
    from_wide(counts, "sheet.csv", subject="gene", value="level")[::-1].to_csv("long.csv")
    for line in COUNTS, f"long.csv {MODEL} --family poisson":
        run(f"{line} --library-size estimate --out out --overwrite")
        found = result("library_sizes", index_col="sample")["log_library_size"].sort_index()
        np.testing.assert_allclose(found, expected - expected.mean())


def test_counts_without_library_sizes_are_doubted_unless_that_is_meant(run):
    assert "equally deep" in run(f"{COUNTS} -K 1").err
    assert "equally deep" not in run(f"{COUNTS} -K 1 --library-size none").err


def test_a_sample_without_counts_is_named(run, no_fit):
    pd.read_csv("counts.csv", keep_default_na=False).assign(s3=0).to_csv("counts.csv", index=False)
    assert "no counts at all: 's3'" in run(f"{COUNTS} --library-size estimate", status=2).err


@pytest.mark.parametrize("gaps", [0, 0.3])
@pytest.mark.parametrize("level", [0.1, 200])
def test_the_median_of_ratios_finds_the_depths_of_dense_and_sparse_counts(level, gaps):
    rng = np.random.default_rng(1)
    depths = np.tile(DEPTHS, 4)
    counts = rng.poisson(level * rng.lognormal(0, 0.7, (20_000, 1)) * depths).astype(float)
    counts[rng.uniform(size=counts.shape) < gaps] = np.nan
    counts[0] = 0
    counts[0, 0] = np.nansum(counts[:, 0])  # One gene takes half of one library.
    np.testing.assert_allclose(median_of_ratios(counts), depths, rtol=0.2)


def test_help_and_version(run):
    assert "--library-size" in run("--help").out
    assert re.fullmatch(r"mfda \(ssanova\) \d+\.\d+\S*\n", run("--version").out)


def test_a_closed_pipe_is_no_error(run):
    with start(f"long.csv {MODEL}", stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 0)


@pytest.mark.skipif(os.name != "posix", reason="needs a terminal and signals")
def test_a_terminal_shows_progress_and_ctrl_c_stops_it():
    import termios

    screen, terminal = os.openpty()
    termios.tcsetwinsize(terminal, (24, 80))

    def listen():  # A shell's background job inherits a deaf ear.
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    with start("--example -K 2:60 -j 2 --out out", stderr=terminal, preexec_fn=listen) as process:
        os.close(terminal)
        try:
            while b"Clustering" not in os.read(screen, 4096):
                pass
            process.send_signal(signal.SIGINT)
            assert process.wait(timeout=60) == 130
        finally:
            process.kill()
    last = os.read(screen, 65536)
    os.close(screen)
    assert b"mfda: interrupted" in last and b"Traceback" not in last
    assert not Path("out").exists()
