"""The distribution of the response: its name and link (`family`), its density (`distributions`),
and which responses it allows (`response`)."""

from ssanova.fitting.families.family import GAUSSIAN, Family

__all__ = ["GAUSSIAN", "Family"]
