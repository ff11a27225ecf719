"""Time zones, whichever library made them. ``str(zone)`` is a name for only some."""

import os
import re
from datetime import timezone, tzinfo
from functools import cache
from typing import Any
from zoneinfo import available_timezones

import pandas as pd


def database_name(zone: tzinfo) -> str | None:
    """The zone's name in the tz database, such as Europe/Paris, if it has one."""
    if name := getattr(zone, "key", None) or getattr(zone, "zone", None):
        return name
    # dateutil keeps only the name of the file that it read, on whatever system.
    file = getattr(zone, "_filename", "")
    for path in (file, os.path.realpath(file)) if file else ():
        parts = re.split(r"[\\/]", path)
        for name in ("/".join(parts[first:]) for first in range(len(parts))):
            if name in _names():
                return name
    return None


def portable(zone: tzinfo) -> str | tzinfo:
    """Text from which pandas makes the same zone, or else the zone itself."""
    if name := database_name(zone):
        return name
    offset = zone.utcoffset(None)
    return zone if offset is None or offset.total_seconds() % 60 else str(timezone(offset))


def in_zone(moment: Any, zone: str | tzinfo | None) -> Any:
    """A date that was written without a zone, as one of ``zone``. All else stays as it is.

    Of a time that the clocks repeat it is the first, and of one that they skip, the next.
    """
    if zone is None or not isinstance(moment, pd.Timestamp) or moment.tz is not None:
        return moment
    return moment.tz_localize(zone, ambiguous=True, nonexistent="shift_forward")


@cache
def _names() -> set[str]:
    return available_timezones() - {"localtime"}
