"""A separable model as the search sees it: modules with their settings, and one column for each goal."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from relc.backends.monotone.collapse import Collapse, module_program
from relc.backends.monotone.convex_failure import ConvexFailure
from relc.backends.monotone.cuts import CutSets, DisjointProducts, disjoint_products
from relc.backends.monotone.goals import LOG_OF_NOTHING, Goal, Scale
from relc.backends.monotone.modules import Event, Module, Separation, System
from relc.backends.monotone.twins import find_twins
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
    """A goal holds weight * P(top) or, with no weight, is log P(top). `column` has the events' logs."""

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
    # For each module, its decisions by its settings.
    settings: dict[Module, Array]
    # Modules by columns. Each goal is the sum of its column, less its limit; the objective is a level.
    columns: list[list[Expression]]
    limits: Array
    scale: Scale = Scale()
    # The column that holds logarithms of probabilities, if any does.
    log_column: int | None = None
    failure: Failure | None = None
    twins: Sequence[list[int]] = ()

    @property
    def is_infeasible(self) -> bool:
        return any(not settings.shape[1] for settings in self.settings.values())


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


def _cut_sets(model: Model, system: System, settings: dict[Module, Array]) -> tuple[list[int], bool]:
    """The cut sets of the top event, and whether they are all there."""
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
    return cuts[system.gates[-1]][0], sets.complete


def _is_series(system: System) -> bool:
    return all(isinstance(gate.node.operator, AllOf) and not gate.works for gate in system.gates)


def _log_share(module: Module, in_series: bool) -> Expression:
    if module.event is None:
        return constant(0.0)
    chance = module.event.probability
    return scale(-1.0, apply(Log(), complement(chance))) if in_series else apply(Log(), chance)


def _with_system(
    model: Model, problem: ModularProblem, system: System, place: int, offset: float, limit: float
) -> ModularProblem | None:
    """Add the system to goal `place`. If it is alone there, the goal becomes a logarithm."""
    modules = list(problem.settings)
    alone = all(system.goal not in module.shares for module in modules)
    in_series = alone and _is_series(system)
    column = place if alone else len(problem.limits)
    columns = [
        [*own[:column], _log_share(module, in_series), *own[column + 1 :]]
        for module, own in zip(modules, problem.columns)
    ]
    problem = replace(problem, columns=columns, log_column=column, limits=problem.limits.copy())
    levels = Scale("series" if in_series else "log", system.weight, offset)
    if alone and place:
        # Limits of no failure at all, or of certain failure, have no logarithm.
        problem.limits[place] = np.clip(levels.level(Number(limit)), LOG_OF_NOTHING / 2, 1e6)
    elif alone:
        problem.limits[place] = 0.0
        problem = replace(problem, scale=levels)
    if in_series:
        return replace(problem, twins=find_twins(model, problem.settings, columns, ()))
    if len(modules) > MOST_SYSTEM_MODULES:
        return None
    cuts, complete = _cut_sets(model, system, problem.settings)
    top, events = system.gates[-1].probability, tuple(module.event for module in modules)
    products = disjoint_products(cuts, complete, len(modules))
    failure = Failure(place, column, None if alone else system.weight, top, events, products)
    twins = find_twins(model, problem.settings, columns, set(cuts)) if complete else []
    return replace(problem, failure=failure, twins=twins)


def lower_to_modules(model: Model, goals: Sequence[Goal], separation: Separation) -> ModularProblem | None:
    """None if the modules share too many limits, or are too many for one system, or a share is unbounded."""
    collapse = Collapse(model, goals, separation)
    settings, system, offsets = collapse.settings, collapse.system, separation.offsets
    if collapse.is_infeasible:
        return ModularProblem(settings, [], np.zeros(1))
    kept = [goal for goal in range(len(goals)) if collapse.can_bind(goal)]
    if len(kept) > MOST_GOALS or not collapse.is_bounded:
        return None
    columns = [[module.shares.get(goal, constant(0.0)) for goal in kept] for module in settings]
    limits = np.array([(goals[goal].limit if goal else 0.0) - offsets[goal] for goal in kept])
    problem = ModularProblem(settings, columns, limits)
    if system is None:
        return replace(problem, twins=find_twins(model, settings, columns, ()))
    goal = system.goal
    return _with_system(model, problem, system, kept.index(goal), offsets[goal], goals[goal].limit)
