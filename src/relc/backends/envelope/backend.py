"""The general method: spatial branch and bound on linear relaxations written in CVXPY."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

from relc.backends.envelope.script import render_relaxation
from relc.backends.envelope.trees.plan import prepare_tree
from relc.ir.model import Model
from relc.runtime.run import Plan, Unsuitable


def prepare(model: Model) -> Plan:
    """Runs the same source that a standalone script holds."""
    with suppress(Unsuitable):
        return prepare_tree(model)
    return prepare_general(model)


def prepare_general(model: Model) -> Plan:
    namespace: dict[str, Any] = {}
    exec(compile(render_relaxation(model), "<relaxation>", "exec"), namespace)
    plan: Plan = namespace["prepare"](model)
    return plan
