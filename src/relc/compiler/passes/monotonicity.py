"""Which way an expression moves with each of its inputs."""

from __future__ import annotations

from collections.abc import Mapping

from relc.ir.expressions import Expression, walk
from relc.ir.numbers import Interval


def directions(root: Expression, intervals: Mapping[Expression, Interval]) -> dict[Expression, int]:
    """For every node under the root: 1 if the root never falls with it, -1 if it never rises, else 0.

    `intervals` are those of one box, from `Program.intervals`. A node that is absent has no effect.
    """
    found = {root: 1}
    for current in reversed(walk([root], stop=lambda e: any(a not in intervals for a in e.arguments))):
        if current.arguments and all(argument in intervals for argument in current.arguments):
            own = current.operator.directions([intervals[argument] for argument in current.arguments])
            for argument, direction in zip(current.arguments, own):
                through = found[current] * direction
                found[argument] = through if found.get(argument, through) == through else 0
    return found
