"""The methods by name, and the order in which `auto` tries them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from importlib import import_module

from relc.grammar.mistakes import spelling_hint
from relc.ir.model import Model
from relc.ir.source import RelError
from relc.runtime.driver import Methods
from relc.runtime.run import Plan
from relc.runtime.strategy import TreeDetail

# Each is the folder of that name. Faster and more special methods come first.
DETERMINISTIC_METHODS = ("rollback", "frontier", "monotone", "envelope")
SAMPLED_METHODS = ("buffered",)
METHOD_NAMES = (*DETERMINISTIC_METHODS, "convexify", *SAMPLED_METHODS, "sborm")
# Trees with more real decisions than this go straight to the relaxation that `envelope` has for them.
FEW_ALLOCATIONS = 3


def backend_module(method: str) -> str:
    return f"relc.backends.{method}.backend"


def _on_first_use(method: str) -> Callable[[Model], Plan]:
    def prepare(model: Model) -> Plan:
        plan: Plan = import_module(backend_module(method)).prepare(model)
        return plan

    return prepare


def _order(model: Model) -> Sequence[str]:
    if model.sampled:
        return SAMPLED_METHODS
    has_trees_alone = not model.blocks and any(isinstance(each, TreeDetail) for each in model.details)
    if has_trees_alone and sum(not decision.whole for decision in model.decisions) > FEW_ALLOCATIONS:
        return sorted(DETERMINISTIC_METHODS, key=lambda name: name != "envelope")
    return DETERMINISTIC_METHODS


def methods_for(model: Model, method: str = "auto") -> Methods:
    if method == "auto":
        return {name: _on_first_use(name) for name in _order(model)}
    if method not in METHOD_NAMES:
        hint = spelling_hint(method, METHOD_NAMES) or f"there are auto, {', '.join(METHOD_NAMES)}"
        raise RelError(f"there is no method `{method}`", hint=hint)
    return {method: _on_first_use(method)}
