"""The methods by name, and the order in which `auto` tries them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from importlib import import_module
from typing import NamedTuple

from relc.grammar.mistakes import spelling_hint
from relc.ir.model import Model
from relc.ir.source import RelError
from relc.runtime.driver import INTERRUPTED, Methods, search_with
from relc.runtime.run import OutOfTime, Plan, Run, Unsuitable
from relc.runtime.strategy import TreeDetail

# Each is the folder of that name. Faster and more special methods come first.
DETERMINISTIC_METHODS = ("rollback", "frontier", "monotone", "envelope")
SAMPLED_METHODS = ("buffered",)
METHOD_NAMES = (*DETERMINISTIC_METHODS, "convexify", *SAMPLED_METHODS, "sborm")
# Trees with more real decisions than this go straight to the relaxation that `envelope` has for them.
FEW_ALLOCATIONS = 3
# A method may give up during its search. A trial this long shows whether it does.
TRIAL_SECONDS = 2.0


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


class Trial(NamedTuple):
    """The method at work when a trial ended, then any that may yet take over; and why earlier ones left."""

    remaining: list[str]
    refusals: dict[str, Unsuitable]


def _end_trial(model: Model) -> Plan:
    raise OutOfTime


def try_methods(model: Model, method: str = "auto", gap: float | None = None) -> Trial:
    """Search briefly, as a solve would. The last method is not started, since none can replace it."""
    methods = methods_for(model, method)
    names = list(methods)
    run = Run(model, gap, TRIAL_SECONDS)
    chosen = search_with(run, {**methods, names[-1]: _end_trial})
    if INTERRUPTED in run.notes:
        raise KeyboardInterrupt
    remaining = names[names.index(chosen) :] if chosen else []
    return Trial(remaining[:1] if run.seconds_left > 0 else remaining, run.refusals)
