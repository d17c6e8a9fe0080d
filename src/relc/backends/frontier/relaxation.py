"""The stages under prices: the Lagrangian bound, and the designs that can come near it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from relc.backends.frontier.frontiers import Frontiers, NoDesign
from relc.backends.frontier.hulls import Hull, OpenStage, best_completions
from relc.backends.frontier.knapsack import Beam, Options, stage_options
from relc.backends.frontier.tables import Table
from relc.backends.frontier.tree import Module, Stage
from relc.ir.numbers import Array


class Relaxation:
    """`columns` are those that reach the top, the one to minimise first."""

    def __init__(self, frontiers: Frontiers, stages: Sequence[Stage], columns: Sequence[int]) -> None:
        self.frontiers = frontiers
        self.columns = frontiers.priced = columns
        tables = frontiers.tables
        self.closed = [stage_options(tables[m], losses, columns) for m, losses in stages if m in tables]
        self.open = [
            (OpenStage(module, tables, frontiers.effort.tick), losses)
            for module, losses in stages
            if module not in tables
        ]
        sizes = [len(stage.uses) for stage in self.closed]
        if not all(sizes):
            raise NoDesign
        self._uses = np.vstack([np.zeros((0, len(columns))), *(stage.uses for stage in self.closed)])
        self._starts = np.cumsum([0, *sizes])[:-1]
        self._owners = np.repeat(np.arange(len(sizes)), sizes)
        self._places = np.zeros(len(sizes), dtype=np.int64)
        self._seen = np.zeros((0, len(self.open), len(columns)))
        self._around: list[dict[Module, Hull]] = []

    def cheapest(self, prices: Array) -> Array:
        """The use of each column by the design whose priced use is least."""
        found = np.zeros((len(self.open), len(self.columns)))
        for use, (stage, losses) in zip(found, self.open):
            if stage.set_prices(self._per_loss(prices, losses)[1]) == np.inf:
                raise NoDesign
            loss, places = stage.best_loss(), stage.best_places()
            use[:] = [
                loss * losses.get(column, 0.0) + sum(t.uses[column][p] for t, p in places if column in t.uses)
                for column in self.columns
            ]
        self._seen = np.concatenate([self._seen, found[None]]) if self.open else self._seen
        self._around = []
        total: Array = self._cheapest_closed(prices) + found.sum(axis=0)
        return total

    def cheapest_seen(self, prices: Array) -> Array:
        """The same, far quicker, among the designs of open stages that `cheapest` has found so far."""
        total = self._cheapest_closed(prices)
        if self.open:
            total += self._seen[(self._seen @ prices).argmin(axis=0), np.arange(len(self.open))].sum(axis=0)
        return total

    def _cheapest_closed(self, prices: Array) -> Array:
        self.frontiers.effort.tick()
        priced = self._uses @ prices
        least = np.flatnonzero(priced == np.minimum.reduceat(priced, self._starts)[self._owners])
        self._places[self._owners[least]] = least
        total: Array = self._uses[self._places].sum(axis=0)
        return total

    def write_cheapest(self, point: Array) -> None:
        """Set the decisions of the design that `cheapest` last found."""
        for options, place in zip(self.closed, self._places - self._starts):
            options.trace.write(place, point)
        for stage, _ in self.open:
            for table, place in stage.best_places():
                table.trace.write(place, point)

    def options(self, prices: Array, bound: float, beam: Beam) -> list[Options]:
        """The designs of each stage that the beam keeps. `cheapest` was last called with these prices."""
        self._around = self._around or [stage.surroundings() for stage, _ in self.open]
        found = list(self.closed)
        for (stage, losses), around in zip(self.open, self._around):
            weight, per_loss = self._per_loss(prices, losses)
            table = _Narrowing(self.frontiers, stage, around, per_loss, weight, bound, beam).table()
            found.append(stage_options(table, losses, self.columns))
        return found

    def _per_loss(self, prices: Array, losses: Mapping[int, float]) -> tuple[float, dict[int, float]]:
        """The price of a stage's loss, and the other prices in units of it."""
        by_column = dict(zip(self.columns, prices.tolist()))
        weight = sum(by_column.get(column, 0.0) * each for column, each in losses.items())
        return weight, defaultdict(float, {column: price / weight for column, price in by_column.items()})


class _Narrowing:
    """The frontier of an open stage, cut down at every join to the designs that a beam keeps."""

    def __init__(
        self,
        frontiers: Frontiers,
        stage: OpenStage,
        around: Mapping[Module, Hull],
        prices: Mapping[int, float],
        weight: float,
        bound: float,
        beam: Beam,
    ) -> None:
        self.frontiers, self.stage, self.around, self.prices = frontiers, stage, around, prices
        self.weight, self.beam = weight, beam
        self.offset = bound - weight * stage.hulls[stage.root][-1][1]

    def table(self) -> Table:
        tables = {m: self._narrowed(m, self._sifted(m, table)) for m, table in self.stage.leaves.items()}
        for module in self.stage.joins:
            children = [tables.pop(child) for child in module.children]
            if len(children) == 1:
                tables[module] = self.frontiers.passed_up(module, *children)
                continue
            first, second = children
            table = self.frontiers.join(module, first, second, partial(self._sifted, module))
            tables[module] = self._narrowed(module, table)
        return tables[self.stage.root]

    def _bounds(self, module: Module, table: Table) -> Array:
        return self.offset + self.weight * best_completions(table, self.around[module], self.prices)

    def _sifted(self, module: Module, table: Table) -> Table:
        places = self.beam.under_threshold(self._bounds(module, table))
        return table if len(places) == len(table) else table.take(places)

    def _narrowed(self, module: Module, table: Table) -> Table:
        if len(table) <= self.beam.width:
            return table
        return table.take(self.beam.best(self._bounds(module, table)))
