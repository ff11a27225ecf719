"""A cluster's response in words: which way it goes, how far, when, and whether it comes back."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from ssanova.core import Array, listing

# A move is worth a word if it is this share of the largest. Below it, a curve is back at its start.
_TELLING = 1 / 3
# Conditions respond alike if they are never further apart than this share of the largest move.
_ALIKE = 0.25


@dataclass(frozen=True)
class Course:
    """A curve at the times that were sampled, less its start or its reference."""

    times: Array
    y: Array

    @property
    def extreme(self) -> int:
        return int(np.abs(self.y).argmax())

    @property
    def size(self) -> float:
        return float(abs(self.y[self.extreme]))

    def resembles(self, other: "Course") -> bool:
        apart = np.abs(np.interp(other.times, self.times, self.y) - other.y).max()
        return bool(apart <= _ALIKE * self.size)


@dataclass(frozen=True)
class Wording:
    """How to write a size and a time. With a ``reference``, zero is no change."""

    size: Callable[[float], str]
    time: Callable[[float], str]
    place: Callable[[str], str]
    reference: str = ""

    def describe(self, courses: Mapping[str, Course]) -> str:
        """The condition that moves most, with any that move like it."""
        most = max(courses.values(), key=lambda course: course.size)
        alike = [name for name, each in courses.items() if most.resembles(each)]
        named = [name for name in alike if name]
        place = (
            f" {self.place(listing(named, 4, str))}" if named and len(alike) < len(courses) else ""
        )
        return self._story(most, place)

    def _story(self, course: Course, place: str) -> str:
        j, times, is_up = course.extreme, course.times, course.y[course.extreme] > 0
        y = course.y if is_up else -course.y
        way, back = ("rises", "falls") if is_up else ("falls", "rises")
        side, other = ("above", "below") if is_up else ("below", "above")
        verb = f"lies {side} {self.reference}" if self.reference else way
        text = f"{verb}{place}, by {self.size(y[j])} at {self.time(times[j])}"
        origin, turn = self.reference or "its start", int(y.argmin())
        if -y[turn] > _TELLING * y[j]:
            far = f"{self.size(-y[turn])} {other} {origin} at {self.time(times[turn])}"
            return f"{text}, then {back} to {far}" if turn > j else f"{text}, after lying {far}"
        high = np.flatnonzero(y > _TELLING * y[j])
        if not len(high) or j == len(y) - 1:
            return text
        if high[-1] == len(y) - 1:
            last = f"{self.size(y[-1])} {side} {origin} at {self.time(times[-1])}"
            return f"{text}, and is still {last}"
        return f"{text}, and is most of the way back by {self.time(times[high[-1] + 1])}"
