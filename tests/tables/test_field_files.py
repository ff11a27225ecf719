"""Matrices as the field's programs write them, and as Python's libraries hold them."""

import gzip
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest

from ssanova import DataError, from_wide, read_table
from ssanova.tables.designs import design_of_names

R = Path(__file__).parent / "r"
WIDE = pd.DataFrame({"a": [1, 4], "b": [2, np.nan], "c": [3, 6]}, ["007", "SEPT2"])
SHEET = pd.DataFrame({"sample": ["c", "b", "a"], "time": [12, 6, 0]})
GEO = """!Series_title\t"Cells, treated; then sampled"

!Sample_title\t"one"\t"two"\t"three"
!Sample_characteristics_ch1\t"time: 0"\t"cell line: HeLa"\t"time: 12"
!Sample_characteristics_ch1\t"cell line: HeLa"\t"time: 6"\t"cell line: U2OS"
!series_matrix_table_begin
"ID_REF"\t"a"\t"b"\t"c"
"007"\t1\t2\t3
"SEPT2"\t4\tnull\t6
!series_matrix_table_end
"""
GCT = """#1.3
2\t3\t1\t2
id\tscore\ta\tb\tc
time\t-666\t0\t6\t12
dose\t-666\t5\t-666\t5
007\t0.5\t1\t2\t3
SEPT2\t0.7\t4\tNaN\t6
"""


def assert_is_wide(long):
    assert long["subject"].tolist() == ["007"] * 3 + ["SEPT2"] * 3
    assert long["time"].tolist() == [0, 6, 12] * 2
    np.testing.assert_array_equal(long["y"], [1, 2, 3, 4, np.nan, 6])


def with_warnings(*given, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        return from_wide(*given, **options), " ".join(str(each.message) for each in caught)


def test_a_series_matrix_brings_its_own_sheet(save):
    long = from_wide(save(gzip.compress(GEO.encode())))
    assert_is_wide(long)
    assert long["cell_line"].tolist()[:3] == ["HeLa", "HeLa", "U2OS"]
    assert_is_wide(from_wide(save(GEO), SHEET))


def test_a_gct_files_metadata_are_neither_subjects_nor_samples(save):
    long, said = with_warnings(save(GCT))
    assert_is_wide(long)
    np.testing.assert_array_equal(long["dose"][:3], [5, np.nan, 5])
    assert said == "These columns of the matrix were set aside as annotation: 'score'."


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (GEO.replace("null", "oops"), "'oops' among its numbers, in row 9"),
        (GCT.replace("NaN", "oops"), "'oops' among its numbers, in row 7"),
        (GEO[: GEO.index('"SEPT2')], "cut short"),
        (GEO[: GEO.index('"007')] + "!series_matrix_table_end\n", "supplementary files"),
        (GCT[: GCT.index("SEPT2")], "matrix has 1 rows"),
    ],
)
def test_a_faulty_file_is_refused_by_its_own_row(save, text, message):
    with pytest.raises(DataError, match=message):
        from_wide(save(text))


@pytest.mark.parametrize(
    "wrapping",
    [
        "/data/run1/{}.sorted.bam",
        "C:\\bam\\{}.bam",
        "X.data.{}.bam",
        "star/{}Aligned.out.bam",
        "star/{}/Aligned.out.bam",
        "LFQ intensity {}",
    ],
)
def test_wrapped_names_are_matched_to_bare_ones(wrapping):
    names = {"a": "wt_1", "b": "wt_10", "c": "wt_1_2"}
    matrix = WIDE.rename(columns=lambda name: wrapping.format(names[name]))
    long, said = with_warnings(matrix, SHEET.replace(names))
    assert_is_wide(long)
    assert "the sheet's 'wt_1'" in said


def test_two_wrappings_of_each_name_are_refused():
    with pytest.raises(DataError, match="Spell each name alike"):
        from_wide(WIDE.add_prefix("raw_").join(WIDE.add_prefix("norm_")), SHEET)


def test_featurecounts_columns_are_annotation_though_they_hold_numbers(save):
    text = (
        '# Program:featureCounts v2.0.1; Command:"featureCounts" "-a" "g.gtf"\n'
        "Geneid\tChr\tStart\tEnd\tStrand\tLength\t0\t6\t12\n"
        "007\t1\t5\t90\t+\t86\t1\t2\t3\nSEPT2\t2\t7\t80\t-\t74\t4\t\t6\n"
    )
    long, said = with_warnings(save(text))
    assert_is_wide(long)
    assert "annotation: 'Chr', 'Start', 'End', 'Strand', 'Length'" in said


def test_maxquants_lfq_columns_are_used_and_its_decoys_are_not():
    others = pd.DataFrame(9.0, ["REV__P1", "CON__P2", "P3"], WIDE.columns)
    lfq = pd.concat([WIDE, others]).add_prefix("LFQ intensity ")
    groups = pd.concat([lfq.rename(columns=lambda x: "Intensity" + x[-2:]) * 7, lfq], axis=1)
    groups = groups.assign(Peptides=3, **{"Only identified by site": [None] * 4 + ["+"]})
    long, said = with_warnings(groups.rename_axis("Protein IDs").reset_index(), SHEET)
    assert_is_wide(long)
    assert all(each in said for each in ("decoys: 'REV__P1'", "'CON__P2'", "site: 'P3'"))
    assert "add them to the sheet" not in said


@pytest.mark.parametrize("rows", [["__no_feature", "__ambiguous"], ["N_unmapped", "N_noFeature"]])
def test_a_counters_summary_rows_are_set_aside(rows):
    long, said = with_warnings(pd.concat([pd.DataFrame(1e6, rows, WIDE.columns), WIDE]), SHEET)
    assert_is_wide(long)
    assert rows[0] in said and rows[1] in said


def test_htseqs_output_needs_a_header(save):
    with pytest.raises(DataError, match="wrote no header"):
        from_wide(save("g1\t1\t2\ng2\t5\t3\n__no_feature\t7\t8\n"))


@pytest.mark.parametrize(
    ("repeats", "ids", "values"),
    [
        ("sum", ["U6", "U6.1"], [4, np.nan, 5, 6]),
        ("mean", ["U6", "U6.1"], [2, np.nan, 5, 6]),
        ("rename", ["U6", "U6.1", "U6..1"], [1, np.nan, 5, 6, 3, np.nan]),
    ],
)
def test_repeated_ids_are_combined_or_renamed_on_request(save, repeats, ids, values):
    path = save("gene,0,1\nU6,1,\nU6.1,5,6\nU6,3,\n")
    long = from_wide(path, repeats=repeats)
    assert long["subject"].unique().tolist() == ids
    np.testing.assert_array_equal(long["y"], values)
    with pytest.raises(DataError, match=f"repeats='{repeats}'"):
        from_wide(path)


PLATE = "Time,T° 600,A1,A2,A3\n0:00:00,37,1,2,3\n0:30:00,37,4,5,6\n26:00:00,37,7,8,9\n0:00:00,,,,\n"


def test_a_plate_readers_wells_are_the_subjects(save):
    long, said = with_warnings(save(PLATE), subject="well")
    assert long["well"].unique().tolist() == ["A1", "A2", "A3"]
    assert long.query("well == 'A2'")[["time", "y"]].values.tolist() == [[0, 2], [0.5, 5], [26, 8]]
    assert "read in h" in said and "'T° 600'" in said
    wells = pd.DataFrame({"well": ["A3", "A1"], "strain": ["ko", "wt"]})
    long, said = with_warnings(save(PLATE), wells, subject="well")
    assert long.groupby("well", observed=True)["strain"].first().to_dict() == {
        "A1": "wt",
        "A3": "ko",
    }
    assert "'A2'" in said


def test_a_clock_that_passes_midnight_is_refused(save):
    with pytest.raises(DataError, match="time since the start"):
        from_wide(save(PLATE.replace("26:00:00", "0:10:00")))


def test_an_array_is_described_by_position():
    values = WIDE.to_numpy()
    for samples in [0, 6, 12], np.array([0, 6, 12]), SHEET[::-1], {"time": [0, 6, 12]}:
        long = from_wide(values, samples)
        assert_is_wide(long.assign(subject=WIDE.index[long["subject"]]))
    with pytest.warns(UserWarning, match="times 0, 1, 2"):
        assert from_wide(np.ma.masked_invalid(values))["time"].tolist() == [0, 1, 2] * 2
    with pytest.raises(DataError, match="Transpose"):
        from_wide(values.T, SHEET)
    with pytest.raises(DataError, match=r"shape \(3,\)"):
        from_wide(values[0])


def test_polars_tables_serve_as_matrix_and_sheet():
    matrix = pl.DataFrame(WIDE.reset_index(names="gene").to_dict("list"))
    assert_is_wide(from_wide(matrix, pl.DataFrame(SHEET.to_dict("list"))))


@pytest.mark.parametrize("index", [True, False])
def test_parquet_is_read(tmp_path, index):
    pytest.importorskip("pyarrow")
    (WIDE if index else WIDE.reset_index(names="gene")).to_parquet(tmp_path / "m")
    assert_is_wide(from_wide(tmp_path / "m", SHEET))
    (tmp_path / "m").write_bytes((tmp_path / "m").read_bytes()[:-20])
    with pytest.raises(DataError, match="Parquet file is damaged"):
        read_table(tmp_path / "m")


def test_an_anndatas_variables_are_the_subjects(tmp_path):
    anndata = pytest.importorskip("anndata")
    from scipy.sparse import csr_matrix

    samples = pd.DataFrame({"time": [0, 6, 12]}, pd.Index(list("abc"), dtype=object))
    genes = pd.DataFrame({"n": [1, 2]}, WIDE.index.astype(object))
    data = anndata.AnnData(csr_matrix(WIDE.T.to_numpy()), samples, genes)
    with anndata.settings.override(allow_write_nullable_strings=True):
        data.write_h5ad(tmp_path / "x.h5ad")
    for given in data, data.T, tmp_path / "x.h5ad":
        assert_is_wide(with_warnings(given)[0])


def test_rs_files_are_read():
    sheet = read_table(R / "both.RData", sheet="sheet")
    for name in "matrix.rds", "frame.rds":
        assert_is_wide(from_wide(R / name, sheet))
    assert list(read_table(R / "unnamed.rds")) == ["V1", "V2", "V3"]
    assert read_table(R / "factor.rds")["g"].cat.categories.tolist() == ["wt", "ko"]
    with pytest.warns(UserWarning, match="'m' was read. For 'sheet'"):
        assert_is_wide(from_wide(R / "both.RData", sheet))
    with pytest.raises(DataError, match="no matrix or data frame"):
        read_table(R / "vector.rds")


def test_a_missing_library_gets_its_install_command(monkeypatch, save):
    monkeypatch.setitem(sys.modules, "anndata", None)
    with pytest.raises(DataError, match=r'anndata.*pip install "ssanova\[formats\]"'):
        read_table(save(b"\x89HDF\r\n\x1a\n"))


@pytest.mark.parametrize(
    ("form", "unit"),
    [
        ("{c}_{t}h_rep{r}", "h"),
        ("{c}-{t}min-R{r}", "min"),
        ("{c}.T{t}.{r}", ""),
        ("{c} day {t} replicate {r}", "day"),
        ("{t}hpf_{c}_{r}", "hpf"),
        ("{c}{r}_D{t}", "d"),
        ("{c}_{t}_r{r}", ""),
        ("{c}_{r}_{t}", ""),
        ("{c}{t}hRep{r}", "h"),
        ("liver_{c}_ZT{t}_{r}_S{s}_L001", ""),
        ("/data/run_7/{c}_{t}h_{r}.sorted.bam", "h"),
        ("out/{c}_{t}h_{r}/quant.sf", "h"),
        ("LFQ intensity {c}_{t}h_{r}", "h"),
    ],
)
def test_names_give_the_design(form, unit):
    cells = [(c, t, r) for c in ("wt", "ko") for t in (0, 0.5, 2, 24) for r in (1, 2)]
    names = [form.format(c=c, t=t, r=r, s=s) for s, (c, t, r) in enumerate(cells, 1)]
    design, found = design_of_names(names)
    assert (list(design), found) == (["condition", "time", "replicate"], unit)
    assert list(zip(design["condition"], design["time"], strict=True)) == [x[:2] for x in cells]


@pytest.mark.parametrize(
    ("names", "times"),
    [
        ("wild_type_0h wild_type_30min ko_0h ko_2h", [0, 30, 0, 120]),
        ("H2O2_10 H2O2_20 menadione_10 menadione_40", [10, 20, 10, 40]),
        ("alpha0 alpha7 cdc15_10 cdc15_30 elu0", [0, 7, 10, 30, 0]),
        ("wt_0p5h wt_1h30 ko_0p5h ko_1h30", [30, 90, 30, 90]),
        ("wt.0h wt.0h.1 wt.2h wt.2h.1", [0, 0, 2, 2]),
        ("S3 S7 S12", None),
        ("s0 s1 s2", None),
        ("GSM1557140 GSM1557141 GSM1557190", None),
        ("wt_1 wt_2 wt_3 ko_1 ko_2 ko_3", None),
    ],
)
def test_numbers_that_may_only_name_samples_are_not_called_times(names, times):
    design = design_of_names(names.split())[0]
    assert (design["time"].tolist() if "time" in design else None) == times
