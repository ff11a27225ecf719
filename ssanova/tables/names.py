"""What a column's name says about its content."""

import re

_ID_NOUNS = (
    "gene|orf|probe|probeset|transcript|feature|accession|subject|sample|patient|participant"
)
_ID = re.compile(
    rf"(?i:({_ID_NOUNS})s?[\W_]?(id|name|symbol)?|(.*[\W_])?(id|name|symbol))|.*[a-z](ID|Id)"
)
_TIME = re.compile(r"(?i)(t|time|age|year|month|week|day|date|hour|min|minute)s?([\W_]?point)?")
_TIME_WORDS = re.compile(
    r"(time|timepoint|age|year|month|week|day|date|hour|hr|min|minute|sec|second)s?"
    r"|tp|zt|[hd]p[if]|elapsed|duration"
)


def names_ids(name: object) -> bool:
    """Whether a name is like ``id``, ``gene``, ``mouse_id`` or ``GeneID``."""
    return _ID.fullmatch(str(name)) is not None


def names_times(name: object) -> bool:
    """Whether a name is like ``time``, ``day`` or ``hours``."""
    return _TIME.fullmatch(str(name)) is not None


def words_of(name: object) -> list[str]:
    """The words of ``Time (h)``, ``time_point`` or ``sampleTime``, in small letters."""
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(name)).lower())


def holds_times(name: object) -> bool:
    """Whether a name has a word of time in it, as ``pert_time`` and ``Time [s]`` have."""
    words = words_of(name)
    return words in (["t"], ["h"]) or any(map(_TIME_WORDS.fullmatch, words))
