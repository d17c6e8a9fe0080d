"""The general method: spatial branch and bound on linear relaxations written in CVXPY."""

from __future__ import annotations

from typing import Any

from relc.backends.envelope.script import render_prepare
from relc.ir.model import Model
from relc.runtime.run import Plan


def prepare(model: Model) -> Plan:
    """Runs the same source that a standalone script holds."""
    namespace: dict[str, Any] = {}
    exec(compile(render_prepare(model), "<relaxation>", "exec"), namespace)
    plan: Plan = namespace["prepare"](model)
    return plan
