"""The vocabulary of column names: what a name alone says about a column.

All the words that the reader and the command know are here. `ssanova.tables.roles` weighs what
they say against the column's values.
"""

import itertools
import re
from collections.abc import Iterable
from enum import Enum, auto
from functools import lru_cache


class Role(Enum):
    TIME = auto()
    CONDITION = auto()
    REPLICATE = auto()
    BATCH = auto()
    ID = auto()
    SIZE = auto()  # of a sample's library
    ANNOTATION = auto()
    UNKNOWN = auto()


class Naming(Enum):
    """The ways in which a name can speak of time."""

    PLAIN = auto()  # Time (h), age, days_since_baseline
    OCCASION = auto()  # wave, visit: these number the times
    QUALIFIED = auto()  # pert_time, but also sleep_hours
    DATE = auto()  # more often that of a batch


#: Things that are measured together, in samples.
FEATURES = (
    "gene|orf|probe|probeset|transcript|feature|accession|protein|peptide|metabolite|compound|lipid"
    "|otu|asv|taxon|peak|locus|mirna|exon|symbol"
)
#: Things that are each measured on their own.
INDIVIDUALS = (
    "subject|patient|participant|person|individual|respondent|volunteer|child|student|donor"
    "|infant|speaker|animal|mouse|rat|chick|dog|cow|pig|bird|fish|plant|tree|culture|flask|well"
)
_ID_NOUNS = (
    "gene|orf|probe|probeset|transcript|feature|accession|subject|sample|patient|participant"
)
_ID = re.compile(
    rf"(?i:({_ID_NOUNS})s?[\W_]?(id|name|symbol)?|(.*[\W_])?(id|name|symbol)"
    r"|id[\W_]?(num|no|nr|number)|(p|pt|pat|r|e|s|case|u?subj)id|subj)|.*[a-z](ID|Id)"
)
_SYMBOL = re.compile(r"(?i)(.*[\W_])?(gene)?symbols?|(.*[\W_])?gene[\W_]?names?|genes?")

_TIME = (
    r"(obs|pseudo)?times?|timepoint|timestamp|age[ymd]?|tp|zt|[hd]p[ift]|elapsed"
    r"|(year|yr|month|week|wk|day|hour|hr|min|minute|sec|second)s?"
)
_SHORT_UNIT = r"[thsdy]|ms|mo"
_OCCASION = r"wave|visit|viscode|occasion|session|period|assessment|follow|followup"
# Words that leave a name plainly the time's.
_FILLER = (
    r"point|since|post|after|from|in|of|at|to|up|the|start|baseline|infection|treatment|study|ch"
    r"|sampl(e|ing)|collection|harvest|measurement|dpt|latent|number|num|no|nr|n|id|code|x"
)
# Words that make it the time of something else.
_OTHER_TIME = (
    r"retention|reaction|response|run|doubling|lag|birth|born|onset|death|survival|event|entry"
    r"|diagnosis|storage|ischemic|processing|exposure|per|half|max|mean|total|added"
    r"|extraction|prep|sequencing|scan"
)

# Whole names, in small letters and without their punctuation.
_WHOLE = {
    Role.SIZE: r"lib(rary)?sizes?|(norm|size)factors?|(log(1p)?)?totalcounts|ncounts?(rna)?|numi"
    r"|(total|mapped)?reads|(seq(uencing)?)?depth",
    Role.ANNOTATION: r"chr(om(osome)?)?|seqnames?|start|end|strand|width|(gene|effective)?length"
    r"|entrez(gene)?(id)?|geneid|gc(content)?|basemean|ave(expr|rage)|mean|sd|log2?(fc|foldchange)"
    r"|(adj)?[pq](val(ue)?|adj)|fdr|(n|numberof)(unique|proteotypic)?(sequences|peptides|proteins)"
    r"|(unique)?peptides|mz|rt|retentiontime(min)?|mass|molweight(kda)?|mw(kda)?|coverage",
}
# Any word of the name.
_WORDS = {
    Role.REPLICATE: r"(bio|tech)?rep(licate|etition)?s?|repeat|r|br",
    Role.BATCH: r"batch(es)?|run|lane|plate|flowcell|site|cent(er|re)|lab|chip|slide|block|date"
    r"|operator|technician|extraction|prep|kit|sequencer|instrument",
    Role.CONDITION: r"cond(ition)?|group|arm|treat(ment|ed)?|trt|geno(type)?|strain|sex|gender"
    r"|lineage|male|female|tissue|dose|drug|agent|diet|experiment|line|type|infection|temperature"
    r"|concentration|conc",
}
_READER = re.compile(r"(?i)t ?[°º].*|temp(erature|\b).*|cycles?( ?n.*)?|kinetic read")
_DESIGN = re.compile(r"(?i)sample|condition|group|treatment|genotype|strain|batch|rep(licate)?")
_WELL = re.compile(r"[A-P]0?([1-9]|1\d|2[0-4])")
_TRAIT = (
    r"sex|gender|male|female|age|race|ethnicity|educ(ation)?|bmi|diagnosis|smoker|arm|treatment|trt"
    r"|drug|diet"
)
_SAMPLE = r"samples?|lib(rary)?|array|chip|run|rep(licate)?|gsm|[sed]r[rsx]|col(umn)?|var"
_SCORE = r"scores?|scale|rating|index|points|grade|stage|level|severity|total"
_RESPONSE = r"y|value|counts?|expression|response|intensity|outcome"
_COUNT = r"counts?|n|num|number|events|seizures|episodes|visits|cases|attacks|admissions|reads"
_CONTROL = r"control|ctrl|ctl|untreated|mock|vehicle|basal|base(line)?|bl|pre|before|input|naive"


def words_of(name: object) -> list[str]:
    """The words of ``Time (h)``, ``time_point`` or ``sampleTime``, in small letters."""
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(name)).lower())


@lru_cache(maxsize=4096)
def named_role(name: object, as_time: bool = True) -> Role:
    """What the name suggests. Without ``as_time``, what it suggests if the values are no times."""
    compact = re.sub(r"[\W_]", "", str(name).lower())
    whole = next((role for role, names in _WHOLE.items() if re.fullmatch(names, compact)), None)
    if whole and not names_ids(name):
        return whole
    if as_time and naming_of_time(name):
        return Role.TIME
    if role := next((role for role, words in _WORDS.items() if _has(name, words)), None):
        return role
    return Role.ID if names_ids(name) or noun_of(name) else Role.UNKNOWN


def naming_of_time(name: object) -> Naming | None:
    words = words_of(name)
    if _has(name, _OTHER_TIME):
        return None
    is_plain = all(re.fullmatch(f"{_TIME}|{_SHORT_UNIT}|{_OCCASION}|{_FILLER}", x) for x in words)
    if _has(name, "date|datetime"):
        return Naming.DATE
    if _has(name, _TIME) or words[:1] in (["t"], ["h"]):
        return Naming.PLAIN if is_plain else Naming.QUALIFIED if _has(name, _TIME) else None
    if _has(name, _OCCASION):
        return Naming.OCCASION if is_plain else None
    # The unit in duration_h or "Incubation (s)".
    has_unit = len(words) > 1 and words[-1] in ("h", "s", "d", "ms") and "/" not in str(name)
    is_length = _has(name, "duration|incubation|interval") or str(name).endswith((")", "]"))
    return Naming.QUALIFIED if has_unit and is_length else None


def noun_of(name: object) -> str:
    """The thing that a column of ids names: ``patient`` for ``Patient ID`` or ``patientid``."""
    words = [x for x in words_of(name) if not re.fullmatch(r"ids?|names?|no|nr|num|number", x)]
    found = [re.fullmatch(rf"({FEATURES}|{INDIVIDUALS})s?(ids?|names?|no)?", x) for x in words]
    is_id = names_ids(name) or _has(name, "ids|positions?|names") or all(found)
    return next((each[1] for each in found if each), "") if is_id else ""


def names_features(name: object) -> bool:
    """Whether the ids are those of genes or the like, and not of individuals."""
    return re.fullmatch(FEATURES, noun_of(name) or "".join(words_of(name)[:1])) is not None


def names_individuals(name: object) -> bool:
    return _has(name, f"({INDIVIDUALS})(id)?") and not _has(name, "well")


def names_ids(name: object) -> bool:
    """Whether cells must stay as written, as under ``gene``, ``mouse_id`` or ``GeneID``."""
    return _ID.fullmatch(str(name)) is not None


def names_annotation(name: object) -> bool:
    """Whether a matrix's column describes the subjects, though it may hold numbers."""
    return (
        re.fullmatch(_WHOLE[Role.ANNOTATION], re.sub(r"[\W_]", "", str(name).lower())) is not None
    )


def names_symbols(name: object) -> bool:
    return _SYMBOL.fullmatch(str(name)) is not None


def names_reader_state(name: object) -> bool:
    """Whether it is a plate reader's temperature, or its number of the reading."""
    return _READER.fullmatch(str(name)) is not None


def names_design(name: object) -> bool:
    """Whether it describes samples beyond doubt, so that it cannot be the name of a subject."""
    return _DESIGN.fullmatch(str(name)) is not None


def are_wells(ids: Iterable[object]) -> bool:
    """Whether the ids are places on a plate, from A1 to P24, but for a few such as ``blank``."""
    found = [_WELL.fullmatch(str(each)) is not None for each in itertools.islice(ids, 400)]
    return sum(found) > 3 / 4 * len(found)


def names_trait(name: object) -> bool:
    """Whether it is something that people or animals have, and genes do not."""
    return _has(name, _TRAIT) and not re.search(r"\d", str(name))


def names_visits(name: object) -> bool:
    """Whether a header counts time as the study of a cohort does."""
    return _has(name, f"{_OCCASION}|age|months?")


def names_unit(name: object) -> bool:
    """Whether it could hold the unit of the times in another column."""
    return "".join(words_of(name)) in ("unit", "units", "timeunit", "timeunits")


def names_samples(stem: object) -> bool:
    """Whether numbers after it only tell samples apart, as in S1, GSM101 and ``array_7``."""
    return len(str(stem)) < 2 or _has(stem, _SAMPLE)


def names_score(name: object) -> bool:
    return _has(name, _SCORE)


def names_response(name: object) -> bool:
    return re.fullmatch(_RESPONSE, str(name).lower()) is not None


def names_counts(name: object) -> bool:
    return _has(name, _COUNT)


def names_control(name: object) -> bool:
    """Whether it could be a sample with no time, taken before the others or left untreated."""
    return _has(name, _CONTROL)


def _has(name: object, words: str) -> bool:
    return any(re.fullmatch(words, word) for word in words_of(name))
