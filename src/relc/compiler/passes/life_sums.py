"""A mean life that depends on decisions, as a weighted sum of reliabilities at fixed times.

Methods bound such a sum far better than they can an integral. It is the trapezoidal rule in u, where
t = scale * exp(u - exp(-u)), which converges geometrically for smooth lives. The step shrinks until the
sum agrees with the adaptive integral at designs from all over the box.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from relc.compiler.passes.mean_life import MeanLife, design_columns, elapsed_time, log_median_life
from relc.compiler.passes.monotonicity import directions
from relc.ir.build import constant, linear, substitute
from relc.ir.expressions import Expression, unknowns_of, walk
from relc.ir.model import Decision, Detail, Model, Section
from relc.ir.numbers import Array
from relc.ir.program import Program

SUM_TOLERANCE = 2e-10
MOST_SUM_TERMS = 250
# The nodes that one sum may add to the model.
MOST_SUM_NODES = 100_000
RANDOM_PROBES = 64


@dataclass(frozen=True)
class LifeSumCheck(Detail):
    """Says so if a sum is off at the design found, which no probe may have come near."""

    integral: Expression
    weighted_sum: Expression

    def sections(self, model: Model, point: Array) -> Sequence[Section]:
        values = model.program([self.integral, self.weighted_sum]).values(point)
        exact, used = float(values[self.integral].value), float(values[self.weighted_sum].value)
        if not abs(used - exact) > 1e-8 * exact:
            return ()
        line = f"The search took it for {used:.10g}, but it is {exact:.10g}. Narrow the decisions' ranges."
        return [Section("mttf_warning", {"used": used, "exact": exact}, "An `mttf` is inexact here", (line,))]


def life_sum(integral: Expression, decisions: Mapping[Expression, Decision]) -> Expression | None:
    """The sum for a MeanLife node; None if it would be too long, as for a life with a kink."""
    operator = integral.operator
    assert isinstance(operator, MeanLife)
    leaves = unknowns_of([integral])
    if not all(leaf in decisions for leaf in leaves):
        return None
    program = Program([integral], leaves)
    values = program.values(_probes(program, [decisions[leaf] for leaf in leaves]))
    exact = values[integral].value
    # A design whose life is 0 or undefined tests nothing.
    telling = exact > 0
    if np.isinf(exact).any() or not telling.any():
        return None
    designs, _ = design_columns([values[argument] for argument in integral.arguments])
    most = min(MOST_SUM_TERMS, MOST_SUM_NODES // len(walk([operator.survival])))
    with np.errstate(all="ignore"):
        rule = _rule(operator, designs[:, telling], exact[telling], most)
    if rule is None:
        return None
    inputs = dict(zip(operator.inputs, integral.arguments))
    return linear(
        (float(weight), substitute([operator.survival], {**inputs, elapsed_time(): constant(time)})[0])
        for time, weight in zip(*rule)
    )


def _probes(program: Program, decisions: Sequence[Decision]) -> Array:
    """The best and worst corners, some of their neighbours, and random corners and inner points."""
    low, high = np.array([[each.low, each.high] for each in decisions]).T
    found = directions(program.roots[0], program.intervals(low, high))
    best = np.array([[found.get(variable, 0) >= 0] for variable in program.inputs])
    generator = np.random.default_rng(0)
    moved = np.arange(len(decisions))[:, None] == generator.permutation(len(decisions))[:RANDOM_PROBES]
    inner = generator.random((len(decisions), RANDOM_PROBES))
    shares = np.hstack([best, ~best, best ^ moved, ~best ^ moved, inner < inner[:1, ::-1], inner])
    points = low[:, None] + shares * (high - low)[:, None]
    return np.asarray(np.where([[each.whole] for each in decisions], np.rint(points), points))


def _rule(operator: MeanLife, designs: Array, exact: Array, most: int) -> tuple[Array, Array] | None:
    survival, everyone = operator.survival_of(designs), np.arange(len(exact))
    log_scale = log_median_life(survival, len(exact)).min()

    def shares(places: Array) -> tuple[Array, Array, Array]:
        times = np.exp(log_scale + places - np.exp(-places))
        stretch = times * (1 + np.exp(-places))
        return times, stretch, survival(everyone, np.tile(times, (len(exact), 1))) * stretch / exact[:, None]

    coarse = np.arange(-3.5, 60, 0.25)
    mattering = coarse[shares(coarse)[2].max(axis=0) > SUM_TOLERANCE / 10]
    if not len(mattering):
        return None
    first, last = mattering[0] - 0.25, mattering[-1] + 0.25
    count = 16
    while count <= most:
        # The points between serve as a second rule, so that no error passes by lucky cancellation.
        places, half_step = np.linspace(first, last, 2 * count, retstep=True)
        times, stretch, heights = shares(places)
        heights *= 2 * half_step
        if all(np.abs(heights[:, start::2].sum(axis=1) - 1).max() <= SUM_TOLERANCE for start in (0, 1)):
            kept = heights[:, ::2].max(axis=0) > SUM_TOLERANCE / 100
            return times[::2][kept], 2 * half_step * stretch[::2][kept]
        count += count // 6
    return None
