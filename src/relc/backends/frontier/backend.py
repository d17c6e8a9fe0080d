"""The frontier method: dynamic programming over independent modules."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from relc.backends.frontier.frontiers import HOPELESS_DIAGRAM_DESIGNS, too_many_designs
from relc.backends.frontier.lowering import lower_to_modules
from relc.backends.frontier.penalty import penalty_of, search_by_tangents
from relc.backends.frontier.search import search_frontiers
from relc.backends.frontier.tree import Lowered, Module, is_mesh, modules_under
from relc.ir.model import Model
from relc.runtime.run import Plan, Run

# A mesh with more links to choose is quicker by branch and bound than by listing its designs.
MOST_LISTED_LINKS = 16
# With no more modules than this, an objective with a penalty on failure is read off the whole frontier.
FEW_MODULES = 40


class FrontierPlan(Plan):
    def __init__(self, lowered: Lowered) -> None:
        self.lowered = lowered
        self.penalty = penalty_of(lowered.model) if len(lowered.modules) > FEW_MODULES else None

    def search(self, run: Run) -> None:
        if run.has_fallback:
            _leave_meshes_to_link_selection(self.lowered)
        # One of the corners is usually feasible: something to return if the search is cut short.
        if not run.offer(run.model.low):
            run.offer(run.model.high)
        if self.penalty is None:
            search_frontiers(self.lowered, run)
        else:
            search_by_tangents(self.penalty, run)

    def explain(self) -> Sequence[str]:
        model, modules = self.lowered.model, self.lowered.modules
        counts = (model.high - model.low + 1).astype(int).tolist()
        groups = [math.prod(counts[p] for p in module.positions) for module in modules if module.positions]
        lines = [
            f"Groups of decisions listed in full: {len(groups):,}; "
            f"combinations in the largest: {max(groups, default=1):,}.",
            "Each module keeps its undominated designs. "
            f"Independent stages at the top: {len(self.lowered.stages):,}.",
        ]
        for kind, name in (
            ("graph", "Series-parallel networks"),
            ("diagram", "Modules evaluated by diagram"),
        ):
            if count := sum(module.kind == kind for module in modules):
                lines.append(f"{name}: {count:,}.")
        if any(stage.losses for stage in self.lowered.stages):
            lines.append("The logarithm of the reliability adds up over the stages, so prices bound it.")
        if self.penalty is not None:
            lines.append(
                "The penalty on failure is bounded by its tangents in the logarithm of the reliability."
            )
        return lines


def _varying_inputs(module: Module) -> int:
    return sum(any(each.positions for each in modules_under([child])) for child in module.children)


def _leave_meshes_to_link_selection(lowered: Lowered) -> None:
    for module, losses in lowered.stages:
        if losses and is_mesh(module) and _varying_inputs(module) > MOST_LISTED_LINKS:
            raise too_many_designs(lowered, module)


def prepare(model: Model) -> Plan:
    with np.errstate(all="ignore"):
        lowered = lower_to_modules(model)
    for module in lowered.modules:
        if module.kind == "diagram" and 2 ** _varying_inputs(module) > HOPELESS_DIAGRAM_DESIGNS:
            raise too_many_designs(lowered, module)
    return FrontierPlan(lowered)
