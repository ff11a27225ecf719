import pytest

from ssanova import DataError
from ssanova.tables.gene_sets import read_gmt

GMT = 'ribosome\t"large, small"\t007\tNA\t007\nwall\t\tSEPT2\n'


@pytest.mark.parametrize(
    "content",
    [
        GMT,
        GMT.replace("\n", "\r\n").encode("utf-16"),
        "Yeast sets\n\n" + GMT.replace("\n", "\t\t\n\t\n"),
        GMT.replace("\t", ","),
        GMT.replace("\t", ";"),
        GMT.replace('small"', "small"),
    ],
)
def test_sets_read_the_same_however_they_were_saved(save, content):
    assert read_gmt(save(content)) == {"ribosome": ["007", "NA"], "wall": ["SEPT2"]}


@pytest.mark.parametrize(
    ("content", "message"),
    [(GMT + "wall\t\tACT1\n", "Line 3 repeats the set 'wall'"), ("a\nb\n", "no gene sets")],
)
def test_a_faulty_file_is_refused(save, content, message):
    with pytest.raises(DataError, match=message):
        read_gmt(save(content))
