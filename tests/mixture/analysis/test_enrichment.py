import numpy as np
import pandas as pd
import pytest
from scipy.stats import false_discovery_control, fisher_exact

from mixture.analysis.enrichment import enrich, significant
from ssanova import DataError, datasets

LABELS = pd.Series([1, 1, 1, 2, 2, 0], index=["007", "1e5", "NA", "SEPT2", "7", "mt-Co1"])
SETS = {"first": ["007", "1e5", "NA"], "second": ["SEPT2", "mt-Co1"]}
PAIRS = pd.DataFrame([(s, id) for s in SETS for id in SETS[s]], columns=["set", "gene"])


def test_each_row_is_fishers_one_sided_test():
    rng = np.random.default_rng(0)
    labels = pd.Series(rng.integers(0, 4, 200))
    sets = {f"set {size}": rng.choice(200, size) for size in (1, 10, 40, 150)}  # with repeats
    table = enrich(labels, sets)
    assert table.cluster.tolist() == [1] * 4 + [2] * 4 + [3] * 4
    for row in table.itertuples():
        inside, member = labels == row.cluster, labels.index.isin(sets[row.set])
        fisher = fisher_exact(pd.crosstab(inside, member), alternative="greater")
        assert row.pvalue == pytest.approx(fisher.pvalue)
        assert row.fold_enrichment == pytest.approx(member[inside].mean() / member.mean())
    np.testing.assert_allclose(table.pvalue_adjusted, np.minimum(12 * table.pvalue, 1))


def test_another_correction_can_be_chosen():
    table = enrich(LABELS, SETS, correction="fdr_bh")
    np.testing.assert_allclose(table.pvalue_adjusted, false_discovery_control(table.pvalue))


def test_ids_match_exactly_from_a_dict_a_table_or_a_file(tmp_path):
    expected = enrich(LABELS, SETS)
    assert expected.overlap.tolist() == [3, 0, 1, 0]
    (tmp_path / "sets.gmt").write_text("first\t\t007\t1e5\tNA\nsecond\t\tSEPT2\tmt-Co1\n")
    PAIRS.to_csv(tmp_path / "sets.csv", index=False)
    for sets in (PAIRS, PAIRS[["gene", "set"]], tmp_path / "sets.gmt", tmp_path / "sets.csv"):
        pd.testing.assert_frame_equal(enrich(LABELS, sets), expected)


def test_integer_ids_match_their_spelling_in_a_file():
    assert enrich(pd.Series([1, 2], index=[7, 8]), {"a": ["7"]}).overlap.tolist() == [1, 0]


def test_a_wider_universe_counts_its_other_members():
    table = enrich(LABELS, {"first": [*SETS["first"], "x"]}, universe=[*LABELS.index, "x", "y"])
    assert table.loc[0, ["set_size", "universe_size"]].tolist() == [4, 8]
    assert table.pvalue[0] == pytest.approx(4 / 56)


def test_clustered_ids_outside_the_universe_are_left_out_and_reported():
    with pytest.warns(UserWarning, match="not in the universe.*'7'"):
        table = enrich(LABELS, SETS, universe=LABELS.index.drop("7"))
    assert table.cluster_size.tolist() == [3, 3, 1, 1]


def test_ids_and_sets_that_match_nothing_are_reported_and_not_counted():
    with pytest.warns(UserWarning, match="'Sept2'"), pytest.warns(UserWarning, match="'third'"):
        table = enrich(LABELS, {**SETS, "third": ["Sept2"]})
    pd.testing.assert_frame_equal(table, enrich(LABELS, SETS))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"sets": {"a": ["YAL001C"]}}, "'YAL001C'.*'007'"),
        ({"sets": {"a": "007"}}, "set 'a'.*list of ids"),
        ({"sets": PAIRS.assign(more=1)}, "two columns"),
        ({"sets": SETS, "universe": 6000}, "list of ids"),
        ({"sets": SETS, "universe": ["x"]}, "none of the clustered ids"),
        ({"sets": SETS, "correction": "BH?"}, "'fdr_bh'"),
    ],
)
def test_unusable_arguments_are_refused(arguments, message):
    with pytest.raises(DataError, match=message):
        enrich(LABELS, **arguments)


@pytest.mark.filterwarnings("ignore:.*(no subject|no member)")
def test_the_yeast_genes_of_g1_replicate_dna(shared_data):
    phases = datasets.load("yeast").groupby("gene").phase.first()
    table = enrich((phases == "G1").astype(int), shared_data / "yeast_go_slim.gmt")
    assert "DNA replication" in table.set[table.pvalue_adjusted < 1e-3].tolist()


def test_a_file_of_pairs_without_a_header_keeps_its_first_pair(tmp_path):
    names = LABELS.rename(lambda id: f"g{id}")
    PAIRS.assign(gene="g" + PAIRS.gene).to_csv(tmp_path / "sets.csv", header=False, index=False)
    found, expected = enrich(names, tmp_path / "sets.csv"), enrich(LABELS, SETS)
    pd.testing.assert_frame_equal(found.drop(columns="members"), expected.drop(columns="members"))


def test_unannotated_ids_that_gather_in_one_cluster_enrich_no_other():
    rng = np.random.default_rng(0)
    labels = pd.Series(np.repeat([1, 2, 2], 1000))
    annotated = np.arange(2000)
    sets = {f"set {j}": rng.choice(annotated, 1400 if j == 0 else 300, False) for j in range(12)}
    table = enrich(labels, sets)
    assert table.pvalue_adjusted.min() > 0.05
    assert set(table.universe_size) == {len(np.unique(np.concatenate(list(sets.values()))))}
    against_all = enrich(labels, sets, universe=labels.index)
    assert against_all.pvalue_adjusted.min() < 1e-50 and set(against_all.universe_size) == {3000}


def test_a_few_lists_are_tested_against_every_subject():
    labels = pd.Series(np.repeat([1, 2], 50))
    table = enrich(labels, {"targets": range(20)})
    assert table.universe_size[0] == 100 and table.pvalue[0] < 1e-6


def test_a_gmt_files_names_and_the_overlapping_ids_are_carried(tmp_path):
    lines = ["GO:0042254\tribosome biogenesis\ta\tb\tc", "wall\tR-100\td", "wall\tR-200\te\tf"]
    (tmp_path / "sets.gmt").write_text("\n".join(lines))
    table = enrich(pd.Series([1, 1, 2, 2, 2, 2], list("abcdef")), tmp_path / "sets.gmt")
    rows = table.set_index(["cluster", "set"])
    assert rows.members[1, "GO:0042254"] == "a b" and rows.members[2, "wall (R-200)"] == "e f"
    assert table.qvalue.min() == pytest.approx(min(1, 6 * table.pvalue.min()))
    names = significant(table.assign(pvalue_adjusted=0))["name"]
    assert set(names) == {"ribosome biogenesis", "wall (R-100)", "wall (R-200)"}
