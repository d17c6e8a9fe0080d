"""Random models through every method that accepts them, and through SCIP, against an independent oracle.

RELC_MODELS=5000 runs the long mode; RELC_FIRST_SEED moves it on to other models.
"""

import os

import numpy as np
import pytest

from differential.random_models import random_model
from relc.backends.methods import methods_for
from relc.backends.scip.script import render_prepare
from relc.ir.source import RelError
from relc.runtime.driver import solve_model
from support import compile_text

FIRST_SEED = int(os.environ.get("RELC_FIRST_SEED", "0"))
# Models on which some method was once wrong.
TELLING_SEEDS = [245, 267, 570, 623, 766, 787, 1263, 1653, 1901]
SEEDS = [*TELLING_SEEDS, *range(40)]
if "RELC_MODELS" in os.environ:
    SEEDS = range(FIRST_SEED, FIRST_SEED + int(os.environ["RELC_MODELS"]))
METHODS = os.environ.get("RELC_METHODS", "rollback,frontier,monotone,envelope,convexify,scip").split(",")
GAP = 1e-4
SECONDS = 20


def scip_method(model):
    def prepare(_):
        namespace = {}
        exec(render_prepare(model), namespace)
        return namespace["prepare"](model)

    return {"scip": prepare}


def minimand_of(case, value, complement):
    return {"objective": value, "complement": complement, "negated": -value}[case.reading]


def check_design(case, result):
    """The oracle must find the design feasible, and as good as the result says."""
    choices = {entry["decision"]: int(entry["choice"][1:]) for entry in result.strategy}
    design = {
        name: np.array([{**choices, **result.design}.get(name, 1)], dtype=float) for name in case.decisions
    }
    assert case.feasible(design, 1.01e-9).all()
    found = minimand_of(case, result.objective, result.complement)
    assert found == pytest.approx(np.ravel(case.minimand(design))[0], rel=1e-9, abs=0)
    return found


@pytest.mark.parametrize("seed", SEEDS)
def test_methods_agree_with_the_oracle(seed):
    case = random_model(seed)
    print(case.text)
    model = compile_text(case.text)
    grid = case.grid()
    feasible = case.feasible(grid, 1e-12)
    best = np.broadcast_to(case.minimand(grid), feasible.shape)[feasible].min(initial=np.inf)
    results = {}
    for method in METHODS:
        try:
            methods = scip_method(model) if method == "scip" else methods_for(model, method)
            results[method] = solve_model(model, methods, GAP, SECONDS)
        except RelError:
            assert method != "envelope", "envelope takes every deterministic model"
    for method, result in results.items():
        print(method, result)
        if result.status in ("optimal", "feasible"):
            best = min(best, check_design(case, result))
    # SCIP is a second opinion within its own tolerances: its designs count above, its claims do not.
    results.pop("scip", None)
    for method, result in results.items():
        if result.status == "infeasible":
            assert best == np.inf, method
        if result.bound is not None and best < np.inf:
            assert minimand_of(case, result.bound, result._bound_complement) <= best + 1e-9 * abs(best), (
                method
            )
        if result.status == "optimal":
            assert minimand_of(case, result.objective, result.complement) <= best + GAP * abs(best), method
        assert result.status in ("optimal", "infeasible") or method == "convexify", method
