"""Refuse a model whose arrays cannot fit in memory, before they are allocated."""

import os
from contextlib import suppress
from pathlib import Path

from ssanova.core import Chunks, DataError
from ssanova.design.chunking import DataChunk
from ssanova.design.design import Design

# Bytes assumed where the system does not say how much memory it has.
_UNKNOWN_MEMORY = 64 * 2**30
# Columns in a model. One square matrix of so many takes 800 MB.
_MOST_COLUMNS = 10_000


def check_memory(design: Design, chunks: Chunks[DataChunk], K: int = 1) -> None:
    """Compare a rough count of the largest arrays with the memory of the machine that has them."""
    p, slopes = design.width, len(design.parameters.names) - design.parameters.thetas
    if p > _MOST_COLUMNS:
        raise DataError(
            f"This model has {p:,} columns{_culprit(design)}, and the limit is {_MOST_COLUMNS:,}. "
            "Use fewer terms or levels, or nest the random effects."
        )
    solver = 8 * K * p * p * (10 + 4 * slopes)
    counts = chunks.collect(_bytes, design, K, slopes)
    kept = sum(each[0] for each in counts) if chunks.local else 0
    needed = solver + kept + max(each[1] for each in counts)
    available = memory_size()
    if needed > available:
        raise DataError(
            f"This model needs about {needed / 2**30:,.1f} GiB, and the machine has "
            f"{available / 2**30:,.1f} GiB. It has {p:,} columns{_culprit(design)}"
            + (f" in each of {K} clusters" if K > 1 else "")
            + ". Use fewer terms, levels or clusters, a smaller nbasis or simpler random effects, "
            "round the covariates, or pass a Dask DataFrame."
        )


def memory_size() -> int:
    """Physical memory, or the limit of a container or of the process where that is less."""
    size = _UNKNOWN_MEMORY
    with suppress(AttributeError, ValueError, OSError):
        size = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    with suppress(ValueError, OSError):
        size = min(size, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    with suppress(ImportError):  # Windows has no such module.
        import resource

        caps = (resource.getrlimit(x)[0] for x in (resource.RLIMIT_AS, resource.RLIMIT_DATA))
        size = min([size, *(cap for cap in caps if cap > 0)])
    return size


def _bytes(chunk: DataChunk, design: Design, K: int, slopes: int) -> tuple[int, int]:
    """What a chunk keeps for the whole fit, and what it needs for a while."""
    n, T, p = len(chunk.ids), len(chunk.points), design.width
    terms = zip(design.grouping.nested, chunk.slots, strict=True)
    q = sum(design.basis.random[j].width * (int(slots.max()) + 1) for j, slots in terms)
    patterns = 1 if n * T == len(chunk.y) else n
    kept = 2 * patterns * q * (p + q) + n * (q * q + K) + (T * p if K > 1 else 0)
    return 8 * kept, 8 * (2 * T * (p + q) + 3 * K * n * q + patterns * q * q * (3 * K + 4 * slopes))


def _culprit(design: Design) -> str:
    widths = {block.term: block.width for block in design.basis.blocks}
    for j, levels in zip(design.grouping.crossed, design.grouping.crossed_levels, strict=True):
        widths[design.basis.random[j].label] = len(levels) * design.basis.random[j].width
    widest = max(widths, key=widths.__getitem__)
    return f" ({widths[widest]:,} of them for {widest})"
