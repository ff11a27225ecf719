"""Censored and truncated lifetimes, and the time that they spend at risk."""

from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np
import pandas as pd

from ssanova.core import Array, DataError, FormulaError, listing, rows
from ssanova.densities.fitting import MOST_CELLS, Quadrature, row_counts
from ssanova.densities.points import Points
from ssanova.densities.quadrature import ORDER, Rule, WholeNodes, knots_among, panel_edges
from ssanova.formula import FrameSpec, ModelFrame
from ssanova.inference import distinct_rows, spans

#: The most knots for a variable. The time's nodes keep in step.
MOST_KNOTS = 64
# gss's: the time's domain begins this share of the follow-up before the first entry, or at 0.
_MARGIN = 0.05
# gss has one panel, with this many.
_GSS_NODES = 200


@dataclass(frozen=True)
class Lifetimes:
    """Each row was watched from its ``start`` to its ``time``. All are (N,)."""

    time: Array
    status: Array
    start: Array

    @classmethod
    def of(cls, frame: ModelFrame) -> Self:
        return cls(*frame.response.T)

    @property
    def follow_up(self) -> tuple[float, float]:
        return float(self.start.min()), float(self.time.max())

    @property
    def domain(self) -> tuple[float, float]:
        first, last = self.follow_up
        return max(first - _MARGIN * (last - first), 0.0), last


def read_lifetimes(frame: ModelFrame) -> Lifetimes:
    lives, index = Lifetimes.of(frame), frame.values.index
    time, status, start = frame.formula.response
    _check_terms(frame.spec)
    for name, column in (time, lives.time), (start, lives.start):
        if (negative := column < 0).any():
            raise DataError(
                f"{name} is negative in {rows(negative, index, column)}. "
                "Times are counted from 0: correct those rows, or leave them out."
            )
    if (other := ~np.isin(lives.status, [0, 1])).any():
        raise DataError(
            f"The status {status} must be 1 for an event and 0 for a censored time, but is "
            f"neither in {rows(other, index, lives.status)}. The order is Surv(time, status, "
            f"start); and another code is written as in {status} == 2."
        )
    if (late := lives.start > lives.time).any():
        raise DataError(
            f"{start} is after {time} in {rows(late, index)}. "
            "The order is Surv(time, status, start)."
        )
    if not lives.status.any():
        raise DataError(f"There is no event: {status} is 0 in every row, and 1 marks an event.")
    if (lives.start == lives.time).all():
        raise DataError(f"No row spends any time at risk: {time} equals {start} throughout.")
    return lives


def split_expressions(spec: FrameSpec) -> tuple[list[str], list[str]]:
    """The predictors that are functions of the time, and the covariates."""
    time, predictors = spec.formula.response[0], spec.formula.predictors
    timed = [each for each in predictors if time in spec.columns([each])]
    return timed, [each for each in predictors if each not in timed]


def time_axis(spec: FrameSpec, rule: Rule) -> pd.DataFrame:
    return spec.values({spec.formula.response[0]: rule.nodes}, split_expressions(spec)[0])


def time_rule(frame: ModelFrame, knots: int) -> Rule:
    """Its panels end at the knots of each function of the time, such as its logarithm."""
    lives, anchors = Lifetimes.of(frame), []
    for name in split_expressions(frame.spec)[0]:
        x = frame.values[name].to_numpy()
        anchors.append(lives.time[np.isin(x, knots_among(x, knots))])
    return Rule.gauss(panel_edges(np.unique(np.concatenate(anchors)), *lives.follow_up), ORDER)


def gss_rule(lives: Lifetimes) -> Rule:
    """It is the less exact, by up to a few tenths of a standard error in a log hazard."""
    return WholeNodes.gauss(np.array(lives.domain), _GSS_NODES)


def events(frame: ModelFrame, rule: Rule) -> Points:
    lives, spec = Lifetimes.of(frame), frame.spec
    edges = np.unique(np.append(rule.cells[::ORDER], rule.cells[-1]).clip(*lives.follow_up))
    times = {spec.formula.response[0]: (lives.time, edges)}
    evaluate = partial(spec.values, expressions=split_expressions(spec)[0])
    return Points.of(frame.values, row_counts(frame) * lives.status, times, evaluate)


def risk_quadrature(frame: ModelFrame, rule: Rule) -> Quadrature:
    """The time at risk in each cell, for each distinct row of the covariates."""
    lives = Lifetimes.of(frame)
    covariates, pattern = distinct_rows(frame.values[split_expressions(frame.spec)[1]])
    if len(covariates) > (most := MOST_CELLS // len(rule.nodes)):
        raise DataError(
            f"The covariates ({listing(covariates)}) have {len(covariates):,} distinct rows, and "
            f"the quadrature can bear {most:,}. Round them, so that rows coincide."
        )
    weight = row_counts(frame) * np.exp(0 if frame.offset is None else frame.offset)
    exposure = np.zeros((len(covariates), len(rule.nodes)))
    order = np.argsort(pattern, kind="stable")
    for span in spans(len(order), len(rule.nodes)):
        own = order[span]
        patterns, firsts = np.unique(pattern[own], return_index=True)
        overlap = rule.overlap(lives.start[own], lives.time[own]) * weight[own]
        exposure[patterns] += np.add.reduceat(overlap, firsts, axis=1).T
    return Quadrature((time_axis(frame.spec, rule), covariates), exposure.T.copy()[..., None])


def _check_terms(spec: FrameSpec) -> None:
    """The hazard must be a sum of products of a function of the time and one of the covariates."""
    formula = spec.formula
    time, status, _ = formula.response
    if not split_expressions(spec)[0]:
        raise FormulaError(
            f"The time must be among the terms, for the hazard to change with it. For "
            f"proportional hazards, write Surv({time}, {status}) ~ {time} + ..."
        )
    for variable in formula.variables:
        columns = spec.columns(variable.expressions)
        if time in columns and len(columns) > 1:
            raise FormulaError(
                f"{variable.label} joins the time with a covariate. Cross them, as in {time} * x."
            )
    for each in split_expressions(spec)[0]:
        if spec.types[each] != "number":
            raise DataError(f"{each} must be numbers, since it stands for the time.")
    if time in spec.columns(formula.offsets) or time == spec.offset_column:
        raise FormulaError(f"An offset is constant for each row, so it cannot depend on {time}.")
