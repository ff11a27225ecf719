"""What a column's name says about its content."""

import re

_ID_NOUNS = (
    "gene|orf|probe|probeset|transcript|feature|accession|subject|sample|patient|participant"
)
_ID = re.compile(
    rf"(?i:({_ID_NOUNS})s?[\W_]?(id|name|symbol)?|(.*[\W_])?(id|name|symbol))|.*[a-z](ID|Id)"
)
_TIME = re.compile(r"(?i)(t|time|age|year|month|week|day|date|hour|min|minute)s?([\W_]?point)?")


def names_ids(name: object) -> bool:
    """Whether a name is like ``id``, ``gene``, ``mouse_id`` or ``GeneID``."""
    return _ID.fullmatch(str(name)) is not None


def names_times(name: object) -> bool:
    """Whether a name is like ``time``, ``day`` or ``hours``."""
    return _TIME.fullmatch(str(name)) is not None
