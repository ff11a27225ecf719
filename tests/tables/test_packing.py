import bz2
import gzip
import lzma

import numpy as np
import pytest

from ssanova import DataError, read_table

HEAD, TAIL = b"id,y\na,1\nb,2\n", b"c,3\nd,4\n"
PACKED = {
    **{f"bzip2 -{level}": bz2.compress(HEAD + TAIL, level) for level in (1, 5, 9)},
    "two streams of bzip2": bz2.compress(HEAD, 1) + bz2.compress(TAIL),
    "bzip2 with an empty stream first": bz2.compress(b"") + bz2.compress(HEAD + TAIL),
    "bgzip's members": gzip.compress(HEAD) + gzip.compress(TAIL) + gzip.compress(b""),
    "gzip padded": gzip.compress(HEAD + TAIL, 0) + bytes(512),
    "xz with padding": lzma.compress(HEAD) + bytes(8) + lzma.compress(TAIL) + bytes(4),
    "xz with another check": lzma.compress(HEAD + TAIL, check=lzma.CHECK_SHA256),
}


@pytest.mark.parametrize("case", PACKED)
def test_every_variant_of_a_compression_gives_every_row(save, case):
    assert read_table(save(PACKED[case])).y.tolist() == [1, 2, 3, 4]


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress])
def test_a_damaged_later_stream_is_not_taken_for_the_end(save, pack):
    for tail in b"?" + pack(TAIL)[1:], pack(TAIL)[:-5]:
        with pytest.raises(DataError, match="damaged or cut short"):
            read_table(save(pack(HEAD) + tail))


@pytest.mark.parametrize("pack", [bz2.compress, lambda text: lzma.compress(text, preset=0)])
def test_long_decimals_come_back_exactly_from_a_stream_of_many_chunks(save, pack):
    rng = np.random.default_rng(0)
    y = rng.normal(size=30_000) * 10.0 ** rng.integers(-30, 30, 30_000)
    rows = (f"g,{np.format_float_positional(each, trim='0')}\n" for each in y)
    np.testing.assert_array_equal(read_table(save(pack(("id,y\n" + "".join(rows)).encode()))).y, y)


def test_text_that_begins_like_bzip2_is_text(save):
    assert list(read_table(save("BZh9,y\na,1\n"))) == ["BZh9", "y"]


def test_a_small_file_of_millions_of_rows_is_refused(save):
    path = save(gzip.compress(b"id,t,y\n") + gzip.compress(b"a,1,2\n" * 100_000) * 120)
    with pytest.raises(DataError, match=r"limit of 20,000,000 cells .* unpack it"):
        read_table(path)


def test_memory_that_runs_out_while_reading_is_blamed_on_the_file(save, monkeypatch):
    path = save(HEAD)
    monkeypatch.setattr("pathlib.Path.read_bytes", lambda path: bytes(2**60))
    with pytest.raises(DataError, match=r"machine's memory\. Split the file"):
        read_table(path)
