"""A separable model as the search sees it: modules with their settings, and one column for each goal."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from relc.backends.monotone.collapse import Collapse, module_program
from relc.backends.monotone.convex_failure import ConvexFailure
from relc.backends.monotone.cuts import CutSets, DisjointProducts, disjoint_products
from relc.backends.monotone.goals import LOG_OF_NOTHING, Goal, Scale
from relc.backends.monotone.modules import Event, Module, Separation, System
from relc.ir.build import apply, complement, constant, scale
from relc.ir.expressions import Expression
from relc.ir.model import Model
from relc.ir.numbers import Array, Number
from relc.ir.operators.probability import AllOf, Works
from relc.ir.operators.univariate import Log
from relc.ir.program import Program
from relc.ir.structures import Diagram

# The work in a region grows with the square of the goals, and the cube of a system's modules.
MOST_GOALS = 32
MOST_SYSTEM_MODULES = 80


@dataclass(frozen=True, eq=False)
class Failure:
    """A goal holds weight * P(top) or, with no weight, is log P(top). A column has the modules' logarithms."""

    goal: int
    column: int
    weight: float | None
    top: Expression
    events: tuple[Event | None, ...]
    products: DisjointProducts

    def over(self, low: Array, high: Array) -> ConvexFailure:
        """The convex bound on boxes of logarithms, given as regions by modules."""
        return ConvexFailure.over(self.products, self.weight, low, high)

    def at(self, logs: Array) -> Array:
        """The exact value, from regions by modules."""
        inputs = {
            event.node: Number(np.exp(x), -np.expm1(x)) if event.works else Number(-np.expm1(x), np.exp(x))
            for event, x in zip(self.events, logs.T)
            if event is not None
        }
        chance = Program([self.top], list(inputs)).values(list(inputs.values()))[self.top]
        value: Array = chance.log() if self.weight is None else self.weight * chance.value
        return value


@dataclass(frozen=True, eq=False)
class ModularProblem:
    modules: list[Module]
    settings: list[Array]
    # Modules by columns. Each goal is the sum of its column, less its limit; the objective is a level.
    columns: list[list[Expression]]
    limits: Array
    scale: Scale
    # The column that holds logarithms of probabilities, if any does.
    log_column: int | None
    failure: Failure | None

    @property
    def is_infeasible(self) -> bool:
        return any(not settings.shape[1] for settings in self.settings)


def _typical_log(model: Model, module: Module, settings: Array) -> float:
    """The logarithm of the event's probability in a modest design."""
    if module.event is None:
        return 0.0
    places, chance = list(module.decisions), module.event.probability
    middles = np.where(model.whole[places, None], settings, (model.low + model.high)[places, None] / 2)
    logs = np.sort(
        np.ravel(np.fmax(module_program(model, module, [chance]).values(middles)[chance].log(), -50))
    )
    return min(float(logs[-1 - min(len(logs) // 4, 2)]), -1e-3)


def _products(model: Model, system: System, settings: dict[Module, Array]) -> DisjointProducts:
    sets = CutSets([_typical_log(model, *each) for each in settings.items()])
    # Constant events can be equal and still be separate modules.
    cuts: dict[Event | None, list[list[int]]] = {}
    for place, module in enumerate(settings):
        cuts.setdefault(module.event, []).append([1 << place])
    for gate in system.gates:
        inputs, operator = [cuts[cause].pop() for cause in gate.causes], gate.node.operator
        if isinstance(operator, Works) and isinstance(operator.structure, Diagram):
            own = sets.of_diagram(operator.structure, gate.works, inputs)
        elif gate.works:
            own = [0]
            for each in inputs:
                own = sets.both(own, each)
        else:
            own = sets.either(cut for each in inputs for cut in each)
        cuts[gate] = [own]
    return disjoint_products(cuts[system.gates[-1]][0], sets.complete, len(settings))


def _is_series(system: System) -> bool:
    return all(isinstance(gate.node.operator, AllOf) and not gate.works for gate in system.gates)


def lower_to_modules(model: Model, goals: Sequence[Goal], separation: Separation) -> ModularProblem | None:
    """None if the modules share too many limits, or are too many for one system, or a share is unbounded."""
    collapse = Collapse(model, goals, separation)
    modules, settings, system = list(collapse.settings), list(collapse.settings.values()), collapse.system
    if collapse.is_infeasible:
        return ModularProblem(modules, settings, [], np.zeros(1), Scale(), None, None)
    kept = [goal for goal in range(len(goals)) if collapse.can_bind(goal)]
    if len(kept) > MOST_GOALS or not collapse.is_bounded:
        return None
    nothing = constant(0.0)
    columns = [[module.shares.get(goal, nothing) for goal in kept] for module in modules]
    limits = np.array([(goals[goal].limit if goal else 0.0) - separation.offsets[goal] for goal in kept])
    if system is None:
        return ModularProblem(modules, settings, columns, limits, Scale(), None, None)

    place = kept.index(system.goal)
    alone = all(system.goal not in module.shares for module in modules)
    in_series = alone and _is_series(system)
    levels = Scale("series" if in_series else "log", system.weight, separation.offsets[system.goal])
    if alone and place:
        # Limits of no failure at all, or of certain failure, have no logarithm.
        limits[place] = np.clip(levels.level(Number(goals[system.goal].limit)), LOG_OF_NOTHING / 2, 1e6)
    elif alone:
        limits[place] = 0.0
    column = place if alone else len(kept)
    for module, own in zip(modules, columns):
        log = nothing
        if module.event is not None:
            chance = module.event.probability
            log = scale(-1.0, apply(Log(), complement(chance))) if in_series else apply(Log(), chance)
        own[column : column + 1] = [log]
    failure = None
    if not in_series:
        if len(modules) > MOST_SYSTEM_MODULES:
            return None
        products, events = _products(model, system, collapse.settings), tuple(each.event for each in modules)
        failure = Failure(
            place, column, None if alone else system.weight, system.gates[-1].probability, events, products
        )
    objective_scale = levels if alone and not place else Scale()
    return ModularProblem(modules, settings, columns, limits, objective_scale, column, failure)
