"""Cohorts and plates with no formula, and the advice that the command gives: each is followed."""

import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mixture
from mixture.cli import main
from mixture.cli.arguments import _parser, parse_arguments
from mixture.cli.inputs import Files
from mixture.cli.proposal import propose
from mixture.cli.remedies import as_flags
from ssanova import tables
from ssanova.core import argument

RNG = np.random.default_rng(0)
PEOPLE, WAVES = 120, 5
VISITS = pd.DataFrame(
    {"id": np.arange(PEOPLE).repeat(WAVES), "wave": np.tile(range(WAVES), PEOPLE)}
)
FALLS = VISITS["id"] % 2
LATENT = RNG.normal(0, 1, PEOPLE).repeat(WAVES) - FALLS * VISITS["wave"]
LATENT += RNG.normal(0, 0.4, len(VISITS))
TRAITS = pd.DataFrame({"age": RNG.integers(40, 80, PEOPLE), "sex": RNG.choice(["f", "m"], PEOPLE)})
HOURS = np.repeat([0, 2, 6, 12], 3)
SAMPLES = pd.DataFrame({"sample": [f"lib{letter}" for letter in "ABCDEFGHIJKL"]})
EXPRESSION = pd.DataFrame(
    RNG.normal(np.outer([1, -1] * 6, HOURS / 6), 0.2),
    pd.Index([f"g{i}" for i in range(12)], name="gene"),
    SAMPLES["sample"].tolist(),
)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(mixture.MFDAResults, "report", lambda *args, **options: None)
    monkeypatch.setattr(mixture.MFDAResults, "save_figures", lambda *args, **options: [])
    EXPRESSION.to_csv("m.csv")


@pytest.fixture
def run(capsys):
    """What the command says, on one line where it wrapped a sentence."""

    def run(line, status=0):
        found = main(["-K", "1", *shlex.split(line), "--errors", "none", "--traceback"])
        said = "".join(capsys.readouterr()).replace("\n  ", " ")
        assert found == status, said
        return said

    return run


def proposed(table, flags=""):
    table.to_csv("data.csv", index=False)
    args = parse_arguments(["data.csv", *shlex.split(flags)])
    return propose(Files.of(args), args)[1]


def wide(values, header):
    columns = [header.format(wave) for wave in range(WAVES)]
    return pd.DataFrame(np.reshape(values, (PEOPLE, WAVES)), columns=columns)


def commands_in(said):
    return re.findall("^mfda (.*)", said, re.MULTILINE)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("name", "values", "response", "family"),
    [
        ("smokes", (LATENT > -1).astype(int), "smokes", "binomial"),
        ("smokes", np.where(LATENT > -1, 2, 1), "I(smokes == 2)", "binomial"),
        ("pain", np.digitize(LATENT, [-3, -1, 0, 1]), "ordered(pain)", "polr"),
        ("mmse", np.minimum(29 + 3 * LATENT, 30).round(), "censored(mmse, upper=30)", None),
        ("cesd_score", np.maximum(-5 * LATENT, 0).round(), "censored(cesd_score, lower=0)", None),
        ("fits", RNG.poisson(np.exp(2 + LATENT / 2)), "fits", "negative_binomial"),
        ("rating", np.arange(len(VISITS)) * 7 % 11, "rating", None),
        ("sbp", (140 + 10 * LATENT).round(), "sbp", None),
        ("crp", (80 * np.exp(LATENT / 2)).round(2), "log2(crp)", None),
    ],
    ids=lambda x: x if isinstance(x, str) else "",
)
def test_a_cohorts_values_decide_the_response_whether_long_or_wide(name, values, response, family):
    long = VISITS.assign(**{name: values}).join(TRAITS, on="id")
    across = TRAITS.join(wide(values, name + "_year{}")).rename_axis("id").reset_index()
    for table, time in (long, "wave"), (across, "time"):
        args = proposed(table)
        assert (args.formula, args.family) == (f"{response} ~ s({time}) + (1|id)", family)
        is_measured = family in (None, "negative_binomial") and "censored" not in response
        assert args.errors == ("auto" if is_measured else None)
        assert args.screen is None and args.library_size in (None, "none")


def test_answers_in_words_and_the_users_family_are_respected():
    answers = VISITS.assign(smokes=np.where(LATENT > -1, "Yes", "No"))
    assert proposed(answers).formula.startswith('I(smokes == "Yes") ~')
    capped = VISITS.assign(y=np.minimum(LATENT, 0))
    assert proposed(capped).formula.startswith("censored(y, upper=0) ~")
    assert proposed(capped, "--family gaussian").formula.startswith("y ~")


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("header", "ids", "subject"),
    [
        ("Patient ID", [f"P{i}x" for i in range(PEOPLE)], "patient"),
        ("", [f"mouse_{i}" for i in range(PEOPLE)], "mouse"),
        ("", [f"{row}{j + 1}" for row in "ABCDEFGHIJ" for j in range(12)], "well"),
        ("", [f"YAL{i}W" for i in range(PEOPLE)], "gene"),
    ],
)
def test_only_genes_are_called_genes_and_screened(header, ids, subject):
    table = 20 + wide(LATENT, "{}h").assign(**{"9h": LATENT[::WAVES].to_numpy()})
    table.insert(0, header, ids)
    args = proposed(table)
    assert args.formula == f"y ~ s(time) + (1|{subject})"
    assert (args.screen is not None) == (subject == "gene")


def test_each_measure_is_offered_and_can_be_chosen(run):
    measures = {name: RNG.normal(50, 5, len(VISITS)) for name in "abcdefg"}
    VISITS.assign(**measures, sleep_hours=9 + LATENT).to_csv("c.csv")
    lines = commands_in(run("c.csv", status=2))
    assert [re.search(r"'(\w+) ~", x)[1] for x in lines[:8]] == [*measures, "sleep_hours"]
    said = run("c.csv --response sleep_hours -K 2 --out out")
    assert commands_in(said)[0].startswith(lines[7].partition(" -K")[0])
    assert "a is another measure" in said
    labels = pd.read_csv("out/labels.csv")
    assert pd.crosstab(labels["cluster"], labels["id"] % 2).max(axis=1).sum() > 0.95 * PEOPLE


@pytest.mark.parametrize("shape", ["long", "wide", "two measures"])
def test_the_advice_on_covariates_can_be_followed(run, shape):
    across = TRAITS.join(wide(LATENT, "score_w{}")).rename_axis("id")
    shapes = {
        "long": VISITS.assign(score=LATENT).join(TRAITS, on="id").set_index("id"),
        "wide": across,
        "two measures": across.join(wide(RNG.normal(130, 9, len(VISITS)), "sbp_w{}")),
    }
    shapes[shape].to_csv("c.csv")
    line = "c.csv" if shape == "wide" else "c.csv --response score"
    flag = re.search(r"give (--concomitant\S+)\.", run(line))[1]
    run(f"{line} {flag} -K 2 --chains 1 --out out")
    assert "age" in Path("out/concomitant.csv").read_text()


def test_a_wide_cohorts_formula_may_name_its_covariates(run):
    TRAITS.join(wide(LATENT, "score_w{}")).to_csv("c.csv", index_label="id")
    said = run("c.csv -f 'score ~ s(time) + common(sex) + (1|id)' --subset 'age < 60'")
    assert re.search(rf"Subjects: +{(TRAITS['age'] < 60).sum()}\b", said)


def test_numbers_with_no_name_of_a_time_are_offered_and_never_taken(run):
    sheet = SAMPLES.assign(dose=HOURS, total_counts=RNG.integers(1e5, 1e6, 12))
    sheet.to_csv("sheet.csv", index=False)
    VISITS.rename(columns={"wave": "duration"}).assign(y=LATENT).to_csv("long.csv")
    wide(LATENT, "bmi{}").to_csv("wide.csv", index_label="id")
    axes = {"m.csv --samples sheet.csv": "dose", "long.csv": "duration", "wide.csv": "number"}
    for line, axis in axes.items():
        (offered,) = commands_in(run(line, status=2))
        assert f"s({axis})" in run(offered)
    sheet.rename(columns={"dose": "hour"}).to_csv("sheet.csv", index=False)
    assert "s(hour)" in run("m.csv --samples sheet.csv")
    sheet.drop(columns="dose").to_csv("sheet.csv", index=False)
    assert not commands_in(run("m.csv --samples sheet.csv", status=2))


def test_a_sample_with_no_time_is_named_and_can_be_left_out(run):
    SAMPLES.assign(time=[*HOURS[:-1], None]).to_csv("sheet.csv", index=False)
    line = "m.csv --samples sheet.csv"
    assert "no time, and are left out: 'libL'" in run(f"{line} -f 'y ~ s(time) + (1|gene)'")
    flag = re.search(r"for 'libL'.* with (--subset .*)\.", run(line, status=2))[1]
    assert re.search(r"Observations: +132\b", run(f"{line} {flag}"))


@pytest.mark.parametrize("reference", [{}, {"Control": [True, False, False] * 4}])
def test_dummy_columns_are_one_condition(run, reference):
    dummies = reference | {"Cold": [0, 1, 0] * 4, "Heat": [0, 0, 1] * 4}
    SAMPLES.assign(time=HOURS, **dummies).to_csv("sheet.csv", index=False)
    (explicit,) = commands_in(run("m.csv --samples sheet.csv"))
    assert "y ~ s(time) * condition + (1|gene)'" in explicit
    assert "warning" not in run(explicit)


def test_a_model_that_cannot_be_built_is_not_proposed(run):
    sheet = SAMPLES.assign(
        time=HOURS, genotype=["wt", "wt", "ko"] * 4, drug=["no", "yes", "no"] * 4
    )
    sheet.to_csv("sheet.csv", index=False)
    (explicit,) = commands_in(run("m.csv --samples sheet.csv"))
    assert "s(time) * (genotype + drug) + (1|gene)" in explicit
    EXPRESSION.iloc[:1, [0, 3]].to_csv("m.csv")
    said = run("m.csv --samples sheet.csv", status=2)
    assert "The files suggest the model" in said and not commands_in(said)


def test_the_written_design_serves_as_the_sample_sheet(run):
    names = [f"wt_{hour}h_r{j % 3 + 1}" for j, hour in enumerate(HOURS)]
    EXPRESSION.set_axis(names, axis=1).to_csv("m.csv")
    first = run("m.csv --out out")
    assert "give it as --samples" in first
    again = run("m.csv --samples out/samples.csv")
    assert re.findall(r"BIC: +\S+", first) == re.findall(r"BIC: +\S+", again) != []


def test_the_advice_on_a_response_of_two_values_can_be_followed(run):
    VISITS.assign(y=(LATENT > -1).astype(int)).to_csv("c.csv")
    line = "c.csv -f 'y ~ s(wave) + (1|id)'"
    flag = re.search(r"only two values.*Add (--family \w+)", run(line))[1]
    assert "two values" not in run(f"{line} {flag}")


def test_rare_zeros_among_intensities_are_left_out():
    values = (2 ** (RNG.normal(26, 2, (90, 1)) + RNG.normal(0, 0.2, (90, 12)))).round()
    values[3, 1] = 0
    table = pd.DataFrame(values, columns=[f"{hour}h_r{j}" for j, hour in enumerate(HOURS)])
    table.insert(0, "protein", [f"Q{i}x" for i in range(90)])
    formula = proposed(table).formula
    assert "log2(y)" in formula and "y + 1" not in formula


def test_an_anndatas_counts_are_preferred_to_its_logarithms(run):
    anndata = pytest.importorskip("anndata")
    counts = RNG.poisson(40 * np.exp(EXPRESSION.T / 2))
    obs = SAMPLES.set_index("sample").assign(time=HOURS.astype(str))
    anndata.AnnData(np.log1p(counts), obs, layers={"counts": counts}).write_h5ad("a.h5ad")
    said = run("a.h5ad")
    assert "negative binomial" in said and "--sheet counts" in commands_in(said)[0]
    assert "gaussian" in run("a.h5ad " + re.search(r"give (--sheet X)", said)[1])


def test_several_responses_are_clustered_together_if_asked(run):
    crp = 80 * np.exp(RNG.normal(0, 1, PEOPLE).repeat(WAVES) + RNG.normal(0, 0.3, len(VISITS)))
    VISITS.assign(score=LATENT, crp=crp, ill=(LATENT > 0).astype(int)).to_csv("c.csv")
    joint = "mvbind(score, log2(crp)) ~ s(wave) + (1|id)"
    assert joint in commands_in(run("c.csv", status=2))[-1]
    line = "c.csv --response score --response crp --response ill"
    flag = re.search(r"Leave out (--response \w+)", run(line, status=2))[1]
    assert joint in run(f"{line.replace(flag, '')} --out out")
    assert set(pd.read_csv("out/curves.csv")["response"]) == {"score", "log2(crp)"}


@pytest.mark.parametrize(
    ("columns", "reason"),
    [
        ({"time": np.repeat(["18:00", "22:00", "02:00", "06:00"], 3)}, "start again at midnight"),
        ({"time": np.repeat([0, 30, 2, 6], 3), "unit": ["min"] * 6 + ["h"] * 6}, "units differ"),
        ({"time": np.repeat(["0", "05", "1", "3"], 3)}, "could be 5 or 0.5"),
        ({"date": ["2024-01-15", "2024-02-15", "2024-03-15"] * 4, "dose": HOURS}, "s(dose)"),
    ],
)
def test_a_sheets_doubtful_times_stop_the_command(run, columns, reason):
    SAMPLES.assign(**columns).to_csv("sheet.csv", index=False)
    assert reason in run("m.csv --samples sheet.csv", status=2)


def test_a_group_may_hold_both_the_condition_and_the_time(run):
    groups = [f"{name}.{hour}h" for name, hour in zip(["a1", "ko", "ko"] * 4, HOURS, strict=True)]
    SAMPLES.assign(group=groups).to_csv("sheet.csv", index=False)
    assert "y ~ s(time) * condition + (1|gene)'" in run("m.csv --samples sheet.csv")


def test_a_plate_of_a_few_wells_runs_as_proposed(run):
    wells = EXPRESSION.iloc[:4].T.set_axis(["A1", "A2", "B1", "B2"], axis=1)
    wells.set_axis(pd.Index(range(12), name="Time")).to_csv("plate.csv")
    assert "There are 4 wells." in run("plate.csv")


def test_every_argument_that_a_reader_advises_has_a_flag():
    sources = (file.read_text("utf-8") for file in Path(tables.__file__).parent.glob("*.py"))
    names = {name for text in sources for name in re.findall(r'argument\(\s*"(\w+)"', text)}
    advised = {flag for x in names for flag in re.findall(r"--[\w-]+", as_flags(argument(x)))}
    assert "--sheet" in advised and advised <= set(re.findall(r"--[\w-]+", _parser().format_help()))
