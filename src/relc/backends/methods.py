"""The methods by name, and the order in which `auto` tries them."""

from __future__ import annotations

from collections.abc import Callable
from importlib import import_module

from relc.grammar.mistakes import spelling_hint
from relc.ir.model import Model
from relc.ir.source import RelError
from relc.runtime.driver import Methods
from relc.runtime.run import Plan

# Each is the folder of that name. Faster and more special methods come first.
DETERMINISTIC_METHODS = ("rollback", "frontier", "monotone", "envelope")
SAMPLED_METHODS = ("buffered",)
METHOD_NAMES = (*DETERMINISTIC_METHODS, "convexify", *SAMPLED_METHODS, "sborm")


def backend_module(method: str) -> str:
    return f"relc.backends.{method}.backend"


def _on_first_use(method: str) -> Callable[[Model], Plan]:
    def prepare(model: Model) -> Plan:
        plan: Plan = import_module(backend_module(method)).prepare(model)
        return plan

    return prepare


def methods_for(model: Model, method: str = "auto") -> Methods:
    if method == "auto":
        return {
            name: _on_first_use(name)
            for name in (SAMPLED_METHODS if model.sampled else DETERMINISTIC_METHODS)
        }
    if method not in METHOD_NAMES:
        hint = spelling_hint(method, METHOD_NAMES) or f"there are auto, {', '.join(METHOD_NAMES)}"
        raise RelError(f"there is no method `{method}`", hint=hint)
    return {method: _on_first_use(method)}
