"""A genome through the command: what is proposed, what is written, and going on from there."""

import itertools
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import adjusted_rand_score

import mixture
from mixture.cli import main
from tests.mixture.cli.test_proposal import asked  # noqa: F401
from tests.mixture.report.test_report import browse, section

TIMES = np.array([0, 1, 2, 4, 6, 8])
SHEET = pd.DataFrame(
    itertools.product(["KO", "WT"], TIMES, [1, 2]), columns=["genotype", "time", "rep"]
)
SHEET.insert(0, "sample", [f"s{j}" for j in range(len(SHEET))])
T, IS_KO = SHEET["time"].to_numpy(), (SHEET["genotype"] == "KO").to_numpy()
# In log2: flat, a drift, up, down, a strong pulse that the knockout lacks, and one lone gene.
KIND = np.repeat([0, 1, 2, 3, 4, 5], [100, 60, 70, 60, 9, 1])
SHAPES = np.array(
    [0 * T, T / 20, T / 4, -T / 4, 5 * np.exp(-(((T - 2) / 1.2) ** 2)) * ~IS_KO, -0.5 * IS_KO]
)
GENES = pd.Index([f"g{j:03}" for j in range(len(KIND))], name="gene")


def logs(level=8.0, spread=1.0):
    rng = np.random.default_rng(0)
    return rng.normal(level, spread, (len(KIND), 1)) + SHAPES[KIND] + rng.normal(0, 0.12, (300, 24))


def write(values, folder=Path()):
    table = pd.DataFrame(values, GENES, SHEET["sample"].tolist())
    table.assign(gene_name="Sym" + GENES.str[1:]).to_csv(folder / "m.csv")
    SHEET.to_csv(folder / "sheet.csv", index=False)


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    """The results for counts. The inputs are then removed, so that nothing can lean on them."""
    folder = tmp_path_factory.mktemp("genome")
    write(np.random.default_rng(1).poisson(2 ** logs()), folder)
    pulse = "\t".join(GENES[KIND == 4])
    (folder / "sets.gmt").write_text(f"GO:0001234\tthe alarm\t{pulse}\n")
    line = "m.csv --samples sheet.csv --sets sets.gmt --errors none --library-size none --out out"
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        patch.setattr(mixture.MFDAResults, "save_figures", lambda *args, **options: [])
        assert main([*line.split(), "--traceback"]) == 0
    for name in "m.csv", "sheet.csv", "sets.gmt":
        (folder / name).unlink()
    return folder / "out"


@pytest.fixture
def tables_only(monkeypatch):
    monkeypatch.setattr(mixture.MFDAResults, "report", lambda *args, **options: None)
    monkeypatch.setattr(mixture.MFDAResults, "save_figures", lambda *args, **options: [])


def table(folder, name):
    return pd.read_csv(Path(folder, f"{name}.csv"), index_col=0)


def test_every_gene_has_a_row_and_only_those_that_move_far_a_cluster(out):
    genes = table(out, "subjects").loc[GENES]
    moves = np.isin(KIND, [2, 3, 4])
    assert genes["cluster"][moves].notna().all() and genes["cluster"][~moves].notna().sum() <= 3
    assert adjusted_rand_score(KIND[moves], genes["cluster"][moves]) == 1
    assert genes["left_out"][KIND == 1].mode()[0] == "changes, but by less than 1"
    pulse = genes[KIND == 4]
    assert (pulse["peak_time"] == 2).all() and pulse["change"].between(4.5, 5.5).all()
    assert genes["peak_time"][KIND == 0].isna().mean() > 0.85
    assert genes["qvalue_genotype"].iloc[-1] < 0.01 < genes["qvalue_time"].iloc[-1]


def test_the_genes_that_differ_from_the_control_are_listed_with_size_and_time(out):
    found = table(out, "differences")
    assert set(GENES[KIND >= 4]) <= set(found.index) and len(found) <= 13
    pulse = found.loc[GENES[KIND == 4]]
    said = pulse[["level", "control", "direction", "time"]].drop_duplicates()
    assert said.to_numpy().tolist() == [["KO", "WT", "down", 2]]
    np.testing.assert_allclose(pulse["difference"], -5, atol=0.5)


def test_all_the_tables_of_counts_are_in_log2(out):
    fit, marks = mixture.load(out / "model.zip"), table(out, "landmarks")
    rise = marks.loc[fit.labels["g200"]].query("landmark == 'change'")["estimate"]
    np.testing.assert_allclose(rise, 2, atol=0.1)
    np.testing.assert_allclose(table(out, "effects")["size"], fit.effects["size"] / np.log(2))
    delay = marks.loc[fit.labels["g200"]].query("landmark == 'delay'").iloc[0]
    assert delay["genotype"] == "KO" and delay["lower"] < 0 < delay["upper"]


def test_the_report_opens_with_the_strongest_response_and_draws_any_gene(out, tmp_path):
    page, label = (out / "report.html").read_text("utf-8"), table(out, "labels")["cluster"]["g295"]
    first = section(page, "findings").split("Cluster ")[1]
    assert first.startswith(f"{label} 9 members It rises in WT, by 4.")
    assert "-fold) at time 2, and is most of the way back by time 4" in first
    assert "KO below WT at time 2" in first and "the alarm" in first and "Sym29" in first
    assert "KO against WT" in section(page, "differing") and "Sym299" in section(page, "differing")
    seen = browse(page, ["sym295", "g000"], tmp_path)
    (pulse,), (flat,) = (each["drawn"] for each in seen["searches"].values())
    assert (pulse["title"], flat["title"]) == (f"Sym295: Cluster {label}", "Sym000: not clustered")
    assert (len(pulse["dots"]), pulse["curves"], len(flat["dots"]), flat["curves"]) == (
        24,
        2,
        24,
        0,
    )
    order = SHEET.sort_values(["genotype", "time"], kind="stable").index
    assert np.corrcoef(pulse["dots"], logs()[295, order])[0, 1] < -0.99  # The page's y runs down.
    assert seen["clicked"] == 1


@pytest.mark.parametrize(("flags", "K"), [("-K 2", 2), ("--split 1 -K 2", 4)])
def test_a_saved_analysis_is_cut_again_without_its_files(out, tables_only, flags, K):
    assert main(shlex.split(f"{out}/model.zip {flags} --out finer --traceback")) == 0
    before, after = table(out, "subjects"), table("finer", "subjects")
    assert after["cluster"].nunique() == K and after["cluster_K3"].equals(before["cluster"])
    kept = ["symbol", "change", "qvalue_genotype", "left_out"]
    pd.testing.assert_frame_equal(after[kept], before[kept])
    assert set(table("finer", "enrichment")["description"]) == {"the alarm"}


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("MODEL --family poisson", "Leave out --family"),
        ("MODEL --split 9", "no cluster 9"),
        ("MODEL -K 500", "more clusters than the"),
        ("m.csv --samples sheet.csv --split 1", "Give its model.zip"),
        ("m.csv --samples sheet.csv --control wt", "Choose from 'KO', 'WT'"),
        ("m.csv --samples sheet.csv --min-change 9", "a lower --min-change"),
        ("m.csv --samples sheet.csv --detection-limit 99", "No value is above"),
        (
            "m.csv --samples sheet.csv --versus-control --subset KEPT",
            "WT has no sample at time 0",
        ),
    ],
)
def test_what_cannot_be_done_is_refused_with_its_remedy(out, capsys, line, message):
    write(logs())
    words = {"MODEL": f"{out}/model.zip", "KEPT": "time > 0 | genotype == 'KO'"}
    assert main([words.get(word, word) for word in line.split()]) == 2
    assert message in capsys.readouterr().err


def kept(found):
    return set(found["table"]["gene"][found["subset"]])


def test_the_least_change_is_eased_with_a_word_if_few_pass(asked):  # noqa: F811
    write(8 + (logs() - 8) / 3)
    found = asked("m.csv --samples sheet.csv")
    assert "the least change was eased to 0.58" in found["out"]
    assert kept(found) >= set(GENES[KIND == 4]) and not kept(found) & set(GENES[KIND < 2])
    assert (
        "] Screening" in found["err"]
        and "] Screening" not in asked("m.csv --samples sheet.csv --no-progress")["err"]
    )


def test_ratios_keep_their_level_and_a_steady_one_is_a_response(asked):  # noqa: F811
    values = logs(0, 0.1)
    values[0] += 2
    write(values)
    found = asked("m.csv --samples sheet.csv")
    assert "(1|gene)" not in found["formula"] and "g000" in kept(found)
    found = asked("m.csv --samples sheet.csv --no-ratios")
    assert "(1|gene)" in found["formula"] and "g000" not in kept(found)


@pytest.mark.parametrize("gap", [0, np.nan])
def test_gaps_that_follow_abundance_are_censored(asked, gap):  # noqa: F811
    values = logs(20, 1.5)
    values[0] = np.where(T < 2, 22 + values[0] - values[0].mean(), 15)
    write(np.where(values > 19, 2**values, gap))
    found = asked("m.csv --samples sheet.csv --library-size none -K 3")
    assert found["formula"].startswith("censored(log2(y), lower=19.0") and "g000" in kept(found)
    found = asked("m.csv --samples sheet.csv --library-size none --detection-limit none")
    assert found["formula"].startswith("log2(y) ~") and "g000" not in kept(found)


@pytest.mark.parametrize("counts", [False, True])
def test_the_difference_from_the_control_can_be_clustered(tables_only, counts):
    values = logs() + np.outer(KIND < 2, 2 * IS_KO * T / 8)
    values[::2] += np.sin(T)  # what both genotypes do is no difference
    write(np.random.default_rng(1).poisson(2**values) if counts else values)
    line = "m.csv --samples sheet.csv --versus-control -K 2 --errors none --out out --traceback"
    assert main([*line.split(), *["--library-size", "none"] * counts]) == 0
    labels = table("out", "labels")["cluster"]
    assert set(labels[GENES[KIND < 2]]) == {1} and set(labels[GENES[KIND == 4]]) == {2}
    assert len(labels) <= 172
    end = table("out", "curves").loc[1, "fit"].iloc[-1]
    assert (np.log2(end) if counts else end) == pytest.approx(2, abs=0.1)


def test_cells_are_pooled_by_their_sizes_and_lineages_are_branches(tables_only):
    rng = np.random.default_rng(0)
    t, size = rng.uniform(size=900), rng.lognormal(0, 0.5, 900)
    lineage = np.where(t < 0.4, "root", rng.choice(["a", "b"], 900))
    size *= np.exp(t)  # Taken for expression, this would make every gene rise.
    late, kind = np.maximum(t - 0.4, 0) / 0.6, np.arange(120) % 3
    shapes = np.array([0 * t, 2 * late * (lineage == "a"), 2 * t])
    names = [f"cell{j}" for j in range(900)]
    pd.DataFrame(rng.poisson(size * np.exp(shapes[kind])), GENES[:120], names).to_csv("m.csv")
    cells = {"pseudotime": t, "lineage": lineage, "total_counts": size * 1e4, "cell_type": lineage}
    pd.DataFrame({"sample": names, **cells}).to_csv("cells.csv", index=False)
    assert main(shlex.split("m.csv --samples cells.csv -K 2 --errors none --out out")) == 0
    fit, pools = mixture.load("out/model.zip"), table("out", "pools")
    assert "branch(pseudotime, lineage" in repr(fit) and pools["pooled_cells"].sum() == 900
    assert pools["total_counts"].sum() == pytest.approx(size.sum() * 1e4)
    labels = fit.labels.reindex(GENES[:120], fill_value=0)
    assert adjusted_rand_score(kind, labels) > 0.95
    ends = fit.cluster(labels.iloc[1]).curves({"pseudotime": [0.9] * 2, "lineage": ["a", "b"]})[
        "fit"
    ]
    assert np.log(ends.iloc[0] / ends.iloc[1]) == pytest.approx(2 * 0.5 / 0.6, abs=0.1)
