import csv
import io

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ssanova import DataError, read_table
from ssanova.tables.quotes import with_standard_quotes

NOTES = {
    "ditto marks": ['"', "foo", '"', "x"],
    "ditto marks in a run": ["foo", '"', '"', '"'],
    "never closed": ['"wild type', "b", "c", "d"],
    "closed rows later": ['"wild', "b", 'type"', "d"],
    "text after the closing one": ['"5" disk', "b", '3" disk', "d"],
    "opened twice": ['"a', "b", '"c', "d"],
}


@pytest.mark.parametrize("case", NOTES)
@pytest.mark.parametrize("line", ["{note}\t{id}\t{y}", "{id}\t{note}\t{y}", "{id}\t{y}\t{note}"])
def test_a_stray_quote_between_tabs_is_text(save, case, line):
    rows = [line.format(id=f"g{y}", note=note, y=y) for y, note in enumerate(NOTES[case])]
    table = read_table(save("\n".join([line.format(id="id", note="note", y="y"), *rows])))
    assert table.note.tolist() == NOTES[case]
    assert table.y.tolist() == [0, 1, 2, 3]


def test_stray_quotes_far_down_a_quoted_file_lose_no_row(save):
    rows = [f'"g{i}"\t"a\tb"\t{i}' for i in range(500)]
    rows[400], rows[450] = '"h"\t"\t400', '"i"\t"\t450'
    table = read_table(save("\n".join(['"id"\t"note"\t"y"', *rows])))
    assert table.y.tolist() == list(range(500))
    assert table.note.value_counts().to_dict() == {"a\tb": 498, '"': 2}


@pytest.mark.parametrize("separator", "\t,;")
def test_ditto_marks_side_by_side_are_two_cells(save, separator):
    table = read_table(save('id,a,b,y\ng,u,v,1\nh,",",2\ni,",w,3\n'.replace(",", separator)))
    assert table.to_numpy().tolist() == [["g", "u", "v", 1], ["h", '"', '"', 2], ["i", '"', "w", 3]]


def test_the_quotes_that_r_escapes_are_read(save):
    table = read_table(save('"id"\t"note"\n"a"\t"5\\" disk"\n"b"\t"\\"x\\""\n'))
    assert table.note.tolist() == ['5" disk', '"x"']


def test_commas_keep_the_rules_of_csv_but_lose_no_row_in_silence(save):
    with pytest.warns(UserWarning, match="Lines 2 to 4 were read as one row"):
        read_table(save('id,note,y\na,"x,1\nb,y,2\nc,z",3\nd,w,4\n'))
    with pytest.raises(DataError, match="opens in line 2"):
        read_table(save('id,note,y\na,"x,1\nb,y,2\nc,"z,3\nd,w,4\n'))


@settings(derandomize=True, max_examples=150, deadline=None)
@given(st.lists(st.text('ab" \n\\,;', max_size=6), min_size=3, max_size=6), st.booleans())
def test_what_a_csv_writer_quoted_between_tabs_is_left_alone(notes, always):
    text = io.StringIO()
    quoting = csv.QUOTE_ALL if always else csv.QUOTE_MINIMAL
    rows = [["id", "note", "y"], *([f"g{y}", note, y] for y, note in enumerate(notes))]
    csv.writer(text, delimiter="\t", lineterminator="\n", quoting=quoting).writerows(rows)
    assert with_standard_quotes(text.getvalue().encode()).decode() == text.getvalue()
