"""Migrations, which edit the records of an older file into those of the next format."""

from typing import Any

from ssanova.saving import Document

Node = dict[str, Any]


def from_format_1(document: Document) -> None:
    """It kept the subjects' tables in a record of their own, and the sample as a chunk."""
    results = document.records[-1]["fields"]
    clustering = _fields(document, results["clustering"])
    clustering |= _fields(document, results.pop("roster"))
    clustering["sample"] = {"type": "handle", "item": clustering["sample"]["items"][0]}


def from_format_2(document: Document) -> None:
    """It kept a mixture's nuisance parameters, a fit's rows and its choice of K among the rest."""
    for each in list(document.records):
        if each["name"] == "mixture":
            each["fields"]["nuisance"] = _nuisance(document, each["fields"])
    fields = _fields(document, document.records[-1]["fields"]["clustering"])
    design = (
        fields.pop("trial_design", None)
        or _fields(document, fields["estimates"]["items"][0])["design"]
    )
    fields["choice"] = _added(
        document,
        "choice",
        K=fields.pop("asked"),
        scores=fields.pop("selection"),
        scored="formula",
        design=design,
        trials=fields.pop("trials", {"type": "dict", "keys": [], "values": []}),
        failures=fields.pop("failures"),
    )
    fields["own_criteria"] = None
    none = {"type": "tuple", "items": []}
    notes = [_note(each) for each in fields.pop("notes", none)["items"]]
    fields["findings"] = {"type": "tuple", "items": fields.pop("warnings")["items"] + notes}
    fields["rows"] = _added(
        document,
        "kept_rows",
        **{name: fields.pop(name) for name in ("sample", "nobs", "dropped")},
        frames=fields.pop("frames", None),
        findings={"type": "tuple", "items": fields.pop("data_warnings", none)["items"] + notes},
        averaged=False,
        digest=None,
    )
    for name in "guide", "baseline", "odds":
        fields.setdefault(name, None)


def _nuisance(document: Document, mixture: Node) -> Node:
    names = "size", "errors", "error_step", "scales", "dispersion", "anchor"
    size, errors, _, scales, dispersion, _ = (mixture.pop(name, None) for name in names)
    if errors is not None:
        unused = {"step": None, "leverage": None}
        return _added(
            document, "error_parameters", model=errors, scales=scales, whole_subjects=True, **unused
        )
    if dispersion is not None:
        *trend, deviation = values = document.arrays[dispersion["at"]]
        document.arrays.append(values[: len(trend)])
        array = {"type": "array", "at": len(document.arrays) - 1}
        return _added(document, "dispersions", size=size, trend=array, deviation=float(deviation))
    return _added(document, "nuisance") if size is None else _added(document, "size", size=size)


def _note(text: str) -> Node:
    return {"type": "finding", "code": "chosen_errors", "text": text, "level": "note"}


def _fields(document: Document, reference: Node) -> Node:
    return document.records[reference["at"]]["fields"]


def _added(document: Document, name: str, **fields: Any) -> Node:
    """A reference to a new record, which goes before the last. Nuisance parameters are at rest."""
    if name not in ("choice", "kept_rows"):
        fields["settled"] = True
    document.records.insert(-1, {"name": name, "fields": fields})
    return {"type": "record", "at": len(document.records) - 2}
