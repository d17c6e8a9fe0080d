"""Where to split a region: at fractional whole decisions and at the arguments of erring terms."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from relc.backends.envelope.discrete import Indicator, Lookup
from relc.backends.envelope.formulation import Formulation
from relc.backends.envelope.linear_programs import HUGE
from relc.backends.envelope.relaxation import Region
from relc.ir.numbers import Array
from relc.ir.operators.arithmetic import Linear

# A range narrower than this share of its ends, or than this squared of its first width, is not split.
FINEST = 1e-11
# A column's record is trusted after this many splits. Until then its splits are tried out.
TRUSTED_AFTER = 2
MOST_TRIED = 8
BY_FRACTION, BY_ERROR, BY_WIDTH = range(3)


class Split(NamedTuple):
    """Why and where to split. `amounts` is the fraction or error that each side removes."""

    reason: int
    column: int
    at: float
    amounts: Array


class Branching:
    """Ranks splits by what earlier ones on the same column gained for each unit removed (pseudo-costs)."""

    def __init__(self, formulation: Formulation) -> None:
        self._whole = formulation.whole
        self._count = len(formulation.model.decisions)
        width = formulation.high - formulation.low
        self._first_width = np.where((width > 0) & (width < HUGE), width, 1.0)
        # Splitting a table or a multiple of a column is splitting that column.
        target = np.arange(len(width))
        for column, term in enumerate(formulation.columns):
            operator = term.operator
            if isinstance(operator, Lookup | Indicator) or (
                isinstance(operator, Linear) and len(term.arguments) == 1
            ):
                target[column] = target[formulation.position[term.arguments[0]]]
        # Whole decisions, and whole sums of them.
        self._counts = self._whole & (target == np.arange(len(target)))
        pairs = [(group.results, row) for group in formulation.groups for row in group.arguments]
        self._terms = np.concatenate([np.zeros(0, dtype=int), *(results for results, _ in pairs)])
        self._targets = target[np.concatenate([np.zeros(0, dtype=int), *(row for _, row in pairs)])]
        self._gains, self._trials = np.zeros((2, 3, len(width))), np.zeros((3, len(width)))

    def nonlinear_columns(self) -> list[int]:
        """The columns whose ranges shape an envelope."""
        return list(map(int, np.unique(self._targets)))

    def splits(self, region: Region, may_try: bool) -> list[Split]:
        """The split that promises most, and others worth trying; none if the region is a mere point."""
        width = region.high - region.low
        size = np.maximum(np.abs(region.low), np.abs(region.high))
        is_open = np.where(
            self._whole, width > 0.5, width > FINEST * np.maximum(size, FINEST * self._first_width)
        )
        is_open[self._count :] &= size[self._count :] < HUGE
        if not is_open[: self._count].any():
            return []
        share = np.where(is_open, np.minimum(width / self._first_width, 1.0), 0.0)
        widest = int(np.argmax(np.where(self._whole & is_open, np.sqrt(share), share)[: self._count]))
        last_resort = self._split(region, BY_WIDTH, widest, np.ones(2))
        if region.point is None:
            return [last_resort]
        amounts = self._amounts(region, share)
        reasons, columns = np.nonzero(amounts[0])
        if not len(columns):
            return [last_resort]
        trials = self._trials[reasons, columns]
        usual = (self._gains.sum(axis=2) + 1e-12) / (self._trials.sum(axis=1) + 1e-12)
        rates = np.where(trials > 0, self._gains[:, reasons, columns] / trials, usual[:, reasons])
        order = np.argsort(-promise(rates * amounts[:, reasons, columns]), kind="stable")
        tried = [each for each in order[1:MOST_TRIED] if may_try and trials[each] < TRUSTED_AFTER]
        chosen = [
            self._split(region, reasons[each], columns[each], amounts[:, reasons[each], columns[each]])
            for each in (order[0], *tried)
        ]
        # Now and then the widest decision is split whatever the errors say, so that every box shrinks.
        neglected = (
            region.depth % 8 == 7
            and chosen[0].reason == BY_ERROR
            and share[chosen[0].column] < 1e-3 * share[widest]
        )
        return [last_resort] if neglected else chosen

    def record(self, split: Split, gains: Array) -> None:
        if np.isfinite(gains).all():
            self._gains[:, split.reason, split.column] += np.minimum(gains / split.amounts, 1e6 * gains.max())
            self._trials[split.reason, split.column] += 1

    def children(self, region: Region, split: Split) -> list[Region]:
        lower, upper = (
            replace(
                region, low=region.low.copy(), high=region.high.copy(), depth=region.depth + 1, point=None
            )
            for _ in range(2)
        )
        lower.high[split.column] = split.at
        upper.low[split.column] = split.at + self._whole[split.column]
        return [lower, upper]

    def _amounts(self, region: Region, share: Array) -> Array:
        """By side, reason and column: what a split would remove."""
        assert region.point is not None
        amounts = np.zeros((2, 2, len(share)))
        fraction = region.point % 1
        fractional = self._counts & (share > 0) & (np.abs(fraction - 0.5) < 0.5 - 1e-6)
        amounts[:, BY_FRACTION] = np.array([fraction, 1 - fraction]) * fractional
        # A term's error is shared among its arguments, with more for those that have shrunk less.
        weights = np.sqrt(share[self._targets])
        weights /= np.bincount(self._terms, weights, len(share))[self._terms] + 1e-300
        errors = np.bincount(self._targets, region.errors[self._terms] * weights, len(share))
        errors[errors < 1e-3 * errors.max()] = 0.0
        errors[fractional] = 0.0
        amounts[:, BY_ERROR] = errors
        return amounts

    def _split(self, region: Region, reason: int, column: int, amounts: Array) -> Split:
        low, high = region.low[column], region.high[column]
        at = 0.5 * (low + high)
        if reason != BY_WIDTH and region.point is not None:
            solved = np.clip(region.point[column], low, high)
            at = solved + 1e-6 if self._whole[column] else 0.6 * solved + 0.4 * at
        if self._whole[column]:
            at = np.clip(np.floor(at), np.ceil(low - 1e-6), np.floor(high + 1e-6) - 1)
        return Split(reason, column, float(at), amounts)


def promise(gains: Array) -> Array:
    """The worth of a split from the gains of its two sides, along the first axis."""
    least, most = gains.min(axis=0), gains.max(axis=0)
    return np.asarray(np.sqrt(least + 1e-3 * most) * np.sqrt(most))
