"""The paper's subproblem (13), by proximal difference-of-convex steps on a bundle of cutting planes."""

from __future__ import annotations

import warnings
from collections.abc import Sequence

import numpy as np

from relc.backends.sborm.linearisation import LinearisedSystem
from relc.ir.numbers import Array
from relc.runtime.run import Run

MOST_PLANES = 25
MOST_RETREATS = 3
# A subproblem is solved until this share of its predicted decrease is in doubt.
DOUBT = 0.1


class BundleProgram:
    """The quadratic program over the bundle. It is parametrised, so CVXPY canonicalises it once.

    A step holds the decisions' changes, then those of each system's threshold gamma.
    """

    def __init__(self, size: int, systems: int, rows: Array) -> None:
        import cvxpy

        self._step, excess = cvxpy.Variable(size), cvxpy.Variable(systems, nonneg=True)
        self._costs, self._penalty = cvxpy.Parameter(size), cvxpy.Parameter(nonneg=True)
        self._planes = [cvxpy.Parameter((MOST_PLANES, size + 1)) for _ in range(systems)]
        self._room = cvxpy.Parameter(len(rows))
        constraints = [rows @ self._step <= self._room]
        constraints += [
            each[:, :-1] @ self._step + each[:, -1] <= excess[i] for i, each in enumerate(self._planes)
        ]
        goal = (
            self._costs @ self._step + self._penalty * cvxpy.sum(excess) + 0.5 * cvxpy.sum_squares(self._step)
        )
        self._problem = cvxpy.Problem(cvxpy.Minimize(goal), constraints)

    def solve(self, costs: Array, penalty: float, room: Array, planes: Array) -> Array | None:
        """The least costs . step + penalty * excesses + |step|^2 / 2, with rows . step <= room."""
        from cvxpy import SolverError

        if not (np.isfinite(planes).all() and np.isfinite(costs).all()):
            return None
        self._costs.value, self._penalty.value, self._room.value = costs, penalty, room
        for parameter, own in zip(self._planes, planes):
            parameter.value = own
        try:
            with warnings.catch_warnings(action="ignore"):
                self._problem.solve(solver="CLARABEL")
        except SolverError:
            return None
        return None if self._step.value is None else np.array(self._step.value)


def solve_subproblem(
    program: BundleProgram,
    systems: Sequence[LinearisedSystem],
    centre: Array,
    costs: Array,
    room: Array,
    penalty: float,
    proximity: float,
    run: Run,
) -> tuple[Array, float]:
    """The best step found from the centre, and the subproblem's value there, less the centre's cost."""
    decisions = len(centre) - len(systems)

    def assess(step: Array, hold: bool) -> tuple[float, Array]:
        """The value at a step, and each system's cutting plane there."""
        at, planes = centre + step, np.zeros((len(systems), len(centre) + 1))
        for position, (system, plane) in enumerate(zip(systems, planes)):
            own = decisions + position
            plane[-1], plane[:decisions], plane[own] = system.cut(at[:decisions], at[own], hold)
        value = total(step, planes[:, -1])
        planes[:, -1] -= planes[:, :-1] @ step
        return value, planes

    def total(step: Array, excesses: Array) -> float:
        return float(costs @ step + penalty * np.maximum(excesses, 0.0).sum() + 0.5 * proximity * step @ step)

    best = np.zeros(len(centre))
    first, planes = assess(best, hold=True)
    least, bundle = first, np.zeros((len(systems), MOST_PLANES, len(centre) + 1))
    for position in range(MOST_PLANES):
        run.tick()
        bundle[:, position] = planes
        step = program.solve(costs / proximity, penalty / proximity, room, bundle)
        if step is None:
            break
        predicted = total(step, (bundle @ np.append(step, 1.0)).max(axis=1, initial=0.0))
        value, planes = assess(step, hold=False)
        # A plane from far beyond the best step says little, so back off until the value falls.
        for _ in range(MOST_RETREATS):
            if value < least:
                break
            step = best + 0.3 * (step - best)
            value, nearer = assess(step, hold=False)
            planes = planes if value < least else nearer
        if value < least:
            best, least = step, value
        if least - predicted <= DOUBT * (first - predicted):
            break
    return best, assess(best, hold=True)[0]
