"""The command with no formula, and its doubts about a formula that it is given."""

import itertools
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mixture
from mixture.cli import command, main

TIMES = [0, 1, 2, 4, 8]
SHEET = pd.DataFrame(
    itertools.product(["WT", "KO"], TIMES, [1, 2]), columns=["condition", "time", "rep"]
)
SHEET.insert(0, "sample", [f"{c}_{t}h_rep{r}" for c, t, r in SHEET.to_numpy()])
GENES = pd.Index([f"g{i:03}" for i in range(150)], name="gene")
SLOPES = np.repeat([0.25, -0.25, 0], 50)
DETECTED = np.random.default_rng(5).uniform(size=(150, 20)) > 0.1  # whatever the abundance
USUAL = "s(time) * condition + (1|gene) + (1|sample)"


def means(level, spread):
    rng = np.random.default_rng(0)
    return np.exp(rng.normal(level, spread, (150, 1)) + np.outer(SLOPES, SHEET["time"]))


def counts(level=4.0, spread=1.0):
    return np.random.default_rng(1).negative_binomial(20, 20 / (20 + means(level, spread)))


def abundances(level, spread=1.5):
    return means(level, spread) * np.random.default_rng(1).lognormal(0, 0.25, (150, 20))


def write(values, name="m.csv", names=SHEET["sample"]):
    pd.DataFrame(values, GENES, list(names)).to_csv(name)


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(np.log2(abundances(5)))
    SHEET.to_csv("sheet.csv", index=False)


class Fitted(BaseException):
    pass


@pytest.fixture
def asked(monkeypatch, capsys):
    """What the command says, and what it would fit."""

    def stop(formula, table, **options):
        raise Fitted({"formula": formula, "table": table, **options})

    def asked(line):
        try:
            found = {"status": main([*shlex.split(line), "--traceback"])}
        except Fitted as call:
            found = call.args[0]
        said = capsys.readouterr()
        return found | {"out": said.out, "err": said.err}

    monkeypatch.setattr(command, "mfda", stop)
    return asked


def terms_for(asked, sheet):
    sheet.to_csv("sheet.csv", index=False)
    found = asked("m.csv --samples sheet.csv --screen none")
    return found["formula"].removeprefix("y ~ ").removesuffix(" + (1|sample)"), found


def test_counts_go_from_a_file_to_figures_and_nothing_is_lost(capsys):
    table = pd.DataFrame(counts(), GENES, SHEET["sample"].tolist())
    table.loc["__no_feature"] = 10**6
    table.assign(gene_name="Sym" + table.index.str[1:]).to_csv("counts.tsv", sep="\t")
    assert main(["counts.tsv", "--out", "out"]) == 0
    labels = pd.read_csv("out/labels.csv", index_col="gene")
    screening = pd.read_csv("out/screening.csv", index_col="gene")
    assert labels["cluster"][GENES[:100]].groupby(SLOPES[:100]).unique().map(len).tolist() == [1, 1]
    assert labels["cluster"]["g000"] != labels["cluster"]["g099"] and len(labels) < 108
    assert screening.index.equals(GENES) and screening["clustered"].sum() == len(labels)
    assert labels["symbol"]["g007"] == "Sym007" == screening["symbol"]["g007"]
    assert pd.read_csv("out/set_aside.csv")["gene"].tolist() == ["__no_feature"]
    assert pd.read_csv("out/curves.csv")["condition"].unique().tolist() == ["WT", "KO"]
    written = pd.read_csv("out/samples.csv")
    pd.testing.assert_frame_equal(written.iloc[:, :3], SHEET.iloc[:, :3])
    assert {"clusters.pdf", "heatmap.png", "report.html"} < {x.name for x in Path("out").iterdir()}
    assert mixture.load("out/model.zip").labels.tolist() == labels["cluster"].tolist()
    assert capsys.readouterr().out.startswith("What was understood")


@pytest.mark.parametrize("line", ["m.csv", "m.csv --samples sheet.csv --seed 3 --subset 'time>0'"])
@pytest.mark.parametrize("values", [counts(), abundances(15) * (counts(1) > 0)])
def test_the_explicit_command_asks_for_the_same_fit(asked, line, values):
    write(values)
    first = asked(line)
    second = asked(re.search("^mfda (.*)", first["out"], re.MULTILINE)[1])
    pd.testing.assert_frame_equal(first.pop("table"), second.pop("table"))
    assert not second["err"]
    np.testing.assert_equal(first | {"out": ""}, second | {"out": ""})


@pytest.mark.parametrize(
    ("values", "response", "family"),
    [
        (counts(), "y", "negative_binomial"),
        (counts(0), "y", "negative_binomial"),
        (counts(5, 0), "y", "negative_binomial"),
        (counts(2, 2) * np.linspace(0.97, 1.03, 20), "y", "negative_binomial"),
        (abundances(16).round(), "log2(y)", None),
        (abundances(16) * DETECTED, "log2(y)", None),
        (abundances(6.5), "log2(y)", None),
        (abundances(1, 2).round(1), "log2(y + 1)", None),
        (np.log2(counts(2, 2) + 1), "y", None),
        (np.log2(abundances(0)), "y", None),
        ((170 + 3 * np.log(abundances(0))).round(), "y", None),
    ],
)
def test_the_values_decide_the_family_or_the_logarithm(asked, values, response, family):
    write(values)
    found = asked("m.csv --screen none")
    assert (found["formula"], found.get("family")) == (f"{response} ~ {USUAL}", family)
    assert ("offset" in found) == bool(family)


def test_undetected_values_are_left_out_and_the_samples_are_brought_level(asked):
    values = abundances(16) * DETECTED * np.tile([1, 3], 10)
    write(values)
    found = asked("m.csv --screen none")
    np.testing.assert_array_equal(found["subset"], values.ravel() > 0)
    by_replicate = np.log(found["table"][found["subset"]].set_index("replicate")["y"])
    assert np.ptp(by_replicate.groupby("replicate").mean()) < 0.1


def test_each_flag_overrides_its_part(asked):
    write(counts())
    assert asked("m.csv")["K"] == asked("m.csv")["errors"] == "auto"
    assert "errors" not in asked("m.csv --errors none")
    found = asked("m.csv -K 3 --family poisson --library-size none --screen none")
    assert (found["K"], found["family"], found["subset"]) == ([3], "poisson", None)
    assert "offset" not in found
    assert "condition" not in asked("m.csv --subset 'condition == \"WT\"'")["formula"]
    assert asked("m.csv --family gaussian")["formula"].startswith("log2(y")


@pytest.mark.parametrize(
    ("columns", "terms"),
    [
        ({"reads": np.arange(20) * 1e5, "lab": "x"}, "s(time) * condition + (1|gene)"),
        (
            {"group": SHEET["condition"] + SHEET["time"].astype(str)},
            "s(time) * condition + (1|gene)",
        ),
        ({"genotype": SHEET["condition"].str.lower()}, "s(time) * condition + (1|gene)"),
        ({"timepoint": SHEET["time"].rank(method="dense")}, "s(time) * condition + (1|gene)"),
        ({"RIN": [7.5, 8, 9] * 6 + [8.5] * 2}, "s(time) * condition + (1|gene)"),
        ({"donor": ["D1", "D2"] * 10}, "s(time) * condition + (1|gene) + (1|gene:donor)"),
        ({"condition": [0] * 10 + [50] * 10}, "s(time) * factor(condition) + (1|gene)"),
        ({"rep": None, "sex": ["f", "m"] * 10}, "s(time) * condition * sex + (1|gene)"),
        ({"mouse": list("ab" * 5 + "cd" * 5)}, "s(time) * condition + (1|gene) + (1|gene:mouse)"),
        (
            {"condition": SHEET["condition"].mask(SHEET["time"] == 0, "untreated")},
            "s(time) + branch(time, condition, at=0) + (1|gene)",
        ),
    ],
)
def test_the_sheets_columns_get_their_parts(asked, columns, terms):
    assert terms_for(asked, SHEET.assign(**columns))[0] == terms


def test_times_may_be_text_in_mixed_units(asked):
    text = dict(zip(TIMES, ["0", "30min", "1h", "90 min", "2h"], strict=True))
    found = terms_for(asked, SHEET.assign(time=SHEET["time"].map(text)))[1]
    assert found["formula"] == f"y ~ {USUAL}"
    assert "times 0, 30, 60, 90, 120 min." in found["out"]


def test_a_batch_that_goes_with_the_condition_is_warned_of(asked):
    terms, found = terms_for(asked, SHEET.assign(batch=["a"] * 10 + ["b"] * 10))
    assert "batch" not in terms and "cannot be told from theirs" in found["err"]


@pytest.mark.parametrize(
    ("sheet", "readings"),
    [
        (SHEET.rename(columns={"rep": "set"}), ["* factor(set) + (1", "* condition + (1"]),
        (SHEET.assign(day=SHEET["rep"] * 7), ["s(time) * condition * factor(day)", "s(day) * "]),
    ],
)
def test_two_plausible_readings_are_both_shown_and_each_can_be_run(asked, sheet, readings):
    sheet.to_csv("sheet.csv", index=False)
    found = asked("m.csv --samples sheet.csv --out out")
    lines = re.findall("^mfda (.*)", found["err"], re.MULTILINE)
    assert found["status"] == 2 and len(lines) == 2 and not Path("out").exists()
    for line, reading in zip(lines, readings, strict=True):
        assert reading in asked(line)["formula"]


def test_names_with_two_counts_in_them_are_not_guessed_at(asked):
    write(counts(), names=[f"wt_{t}_{r}" for t in range(1, 6) for r in range(1, 5)])
    said = asked("m.csv")["err"]
    assert "over number (1, 2, 3, 4, 5)" in said and "over number2 (1, 2, 3, 4)" in said


@pytest.mark.parametrize(
    ("times", "message"),
    [(["E10", "E12", "E18", "P0", "P7"], "'E10', 'E12'"), ([0, 1, None, 4, 8], "has gaps")],
)
def test_times_that_cannot_be_read_are_refused(asked, times, message):
    sheet = SHEET.assign(time=SHEET["time"].map(dict(zip(TIMES, times, strict=True))))
    sheet.to_csv("sheet.csv", index=False)
    assert message in asked("m.csv --samples sheet.csv")["err"]


def test_a_long_table_and_a_plate_need_no_formula_either(asked):
    wells = pd.DataFrame(np.log(abundances(3))[:12, :10].T, columns=[f"A{i}" for i in range(12)])
    wells.insert(0, "Time", [f"{hour}:30:00" for hour in range(0, 30, 3)])
    wells.to_csv("plate.csv", index=False)
    long = wells.melt("Time", var_name="well", value_name="od")
    long.to_csv("long.csv", index=False)
    plate, melted = asked("plate.csv"), asked("long.csv")
    assert (plate["formula"], melted["formula"]) == (
        "y ~ s(time) + (1|well)",
        "od ~ s(Time) + (1|well)",
    )
    np.testing.assert_array_equal(plate["table"]["y"], melted["table"]["od"])
    long.assign(gfp=long["od"] ** 2).to_csv("long.csv", index=False)
    assert re.search("'od ~ .*'gfp ~ ", asked("long.csv")["err"], re.DOTALL)


def test_data_in_which_nothing_changes_are_not_clustered(asked):
    write(np.random.default_rng(2).normal(size=(150, 20)))
    found = asked("m.csv")
    assert found["status"] == 2 and "0 of 150 subjects change" in found["err"]


def test_a_formula_that_pools_conditions_gets_a_note(asked):
    line = "m.csv --samples sheet.csv -f 'y ~ s(time) + (1|gene)'"
    assert re.search(r"leaves out condition \(WT, KO\).*s\(time\) \* condition", asked(line)["err"])
    assert not asked(f"{line} --subset 'condition == \"WT\"'")["err"]
    assert not asked(line.replace("s(time)", "s(time) * condition"))["err"]


@pytest.mark.parametrize(
    ("values", "response", "advice"),
    [
        (counts(), "y", "--family negative_binomial --library-size estimate"),
        (abundances(16), "y", "Write log2(y) in"),
        *[
            (abundances(16) * (counts(1) > 0), response, "--subset 'y > 0'")
            for response in ("y", "log(y)", "log2(y + 1)")
        ],
    ],
)
def test_a_formula_that_misreads_the_values_gets_the_flags(asked, values, response, advice):
    write(values)
    said = asked(f"m.csv -f '{response} ~ s(time) * condition + (1|gene)'")["err"]
    assert advice in said and "+ 1" not in said


def test_repeats_in_a_long_table_are_not_taken_for_replicates(asked):
    long = pd.read_csv("m.csv").melt("gene", var_name="sample", value_name="y").merge(SHEET)
    long.replace("g001", "g000").to_csv("long.csv", index=False)
    assert "repeated: 'g000'" in asked("long.csv")["err"]
    assert asked("long.csv --repeats rename")["table"]["gene"].nunique() == 150
    summed = asked("long.csv --repeats sum")["table"].query("gene == 'g000'")["y"].sum()
    assert summed == pytest.approx(long.query("gene < 'g002'")["y"].sum())


def test_counts_with_points_for_thousands_are_not_rounded(asked):
    table = pd.DataFrame(counts(), GENES, SHEET["sample"].tolist())
    table.map(lambda count: f"{count:,}".replace(",", ".")).to_csv("m.tsv", sep="\t")
    assert 'give --decimal ","' in asked("m.tsv")["err"]
    assert asked("m.tsv --decimal ,")["table"]["y"].sum() == table.sum().sum()


def test_uneven_times_get_an_adaptive_spline(asked):
    sheet = SHEET.assign(time=SHEET["time"].replace(8, 168))
    assert terms_for(asked, sheet)[0].startswith('s(time, kind="adaptive") * condition')


def test_batches_that_shift_each_gene_its_own_way_make_no_clusters():
    shifts = np.random.default_rng(3).normal(0, 1.5, (150, 1)) + 1
    write(np.log2(abundances(5)) + shifts * (SHEET["rep"] == 2).to_numpy())
    SHEET.rename(columns={"rep": "batch"}).to_csv("sheet.csv", index=False)
    fits = []
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(command.outputs, "write_folder", lambda fit, *more: fits.append(fit))
        assert main(shlex.split("m.csv --samples sheet.csv -K 2 --errors none --out out")) == 0
    labels = fits[0].labels
    assert "common(factor(batch))" in str(fits[0].summary()) and len(labels) < 108
    assert set(labels[GENES[:50]]) | set(labels[GENES[50:100]]) == {1, 2}
    assert labels[GENES[:50]].nunique() == labels[GENES[50:100]].nunique() == 1


def test_draws_are_refused_before_the_fit_if_the_values_turn_out_to_be_counts(asked):
    write(counts())
    found = asked("m.csv --samples sheet.csv --draws 100")
    assert found["status"] == 2 and "--draws is for the Gaussian family" in found["err"]


def test_a_branch_starts_at_the_very_time_of_the_sheet(asked):
    start = SHEET["condition"].mask(SHEET["time"] == 0, "untreated")
    sheet = SHEET.assign(condition=start, time=SHEET["time"] + 0.3333333)
    assert "at=0.3333333)" in terms_for(asked, sheet)[0]
