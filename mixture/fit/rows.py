"""The rows that a fit keeps, for its plots and checks, and for the fits at other K."""

import zlib
from dataclasses import dataclass
from typing import Self

import numpy as np

from mixture.fit.prepare import Prepared
from mixture.fit.reading import MOST_ROWS_COPIED, Subjects
from ssanova.core import Chunks, DataError, Handle
from ssanova.formula import ModelFrame


@dataclass(frozen=True)
class KeptRows:
    """Rows that are too many to copy stay in the user's table, and a ``digest`` guards them."""

    sample: Handle[ModelFrame]  # the subjects on which the search ran
    frames: Chunks[ModelFrame] | None  # all the subjects, unless the sample is all
    nobs: int
    dropped: int  # rows, for missing values
    findings: tuple[str, ...] = ()  # of the reading, which hold at any K
    averaged: bool = False  # whether technical duplicates were
    digest: int | None = None

    @classmethod
    def of(cls, subjects: Subjects, data: Prepared) -> Self:
        frames = subjects.data.frames
        is_borrowed = frames.local and data.nobs > MOST_ROWS_COPIED
        return cls(
            sample=data.sample,
            frames=None if data.share == 1 and frames.local else frames,
            nobs=data.nobs,
            dropped=subjects.data.dropped,
            findings=subjects.findings,
            averaged=subjects.averaged,
            digest=frames.sum(_digest) if is_borrowed and data.share < 1 else None,
        )

    def all(self, purpose: str) -> Chunks[ModelFrame]:
        """Every row, for the method that ``purpose`` names."""
        frames = self.frames or self.sample.chunks
        if frames.sum(_count) < self.nobs:
            raise DataError(
                f"{purpose} needs every row, and the saved model holds only a sample of its "
                f"{self.nobs:,}. Call it before saving, or fit again."
            )
        if self.digest is not None and frames.sum(_digest) != self.digest:
            raise DataError(
                f"The data have changed since they were fitted, so {purpose} cannot use them. "
                "Fit again."
            )
        return frames


def _count(frame: ModelFrame) -> int:
    return len(frame.response)


def _digest(frame: ModelFrame) -> int:
    """A checksum of the numbers, which alone can share their memory with the user's table."""
    numbers = [column.to_numpy() for _, column in frame.values.select_dtypes("number").items()]
    digest = 0
    for each in (frame.response, frame.weights, frame.offset, *numbers):
        if each is not None:
            digest = zlib.crc32(np.ascontiguousarray(each).data, digest)
    return digest
