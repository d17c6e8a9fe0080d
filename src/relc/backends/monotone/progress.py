"""What both searches keep track of: the bound, and whether it is worth going on."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from relc.backends.goals import Goal
from relc.backends.monotone.designs import Designs
from relc.backends.monotone.scales import Scale
from relc.ir.numbers import Array
from relc.runtime.run import OutOfTime, Run, Unsuitable

# Each time the work done doubles, the gap must shrink to this share of itself.
LEAST_PROGRESS = 0.6
# Below this gap, what is left is the requirements' tolerance once so many rounds fail to shrink it.
FINE_GAP = 1e-6
FINE_ROUNDS = 30


class Progress:
    """Bounds are levels of `scale`. After `patience` of work, a stalled search gives way to another."""

    def __init__(self, run: Run, goals: Sequence[Goal], scale: Scale, patience: float) -> None:
        self.run, self._scale = run, scale
        self.designs = Designs(run, goals)
        self._least_dropped = math.inf
        self._work, self._next_review = 0.0, patience / 2
        self._reviewed_gap: float | None = None
        self._fine_gap, self._fine_rounds = FINE_GAP, 0

    def __enter__(self) -> None:
        pass

    def __exit__(self, *stop: object) -> None:
        """However a search ends, its best design is polished."""
        self.designs.polish_best()

    @property
    def cutoff(self) -> float:
        return self._scale.cutoff(self.run)

    def drop(self, bounds: Array | float) -> None:
        """Regions with these bounds are searched no further."""
        self._least_dropped = float(np.min(bounds, initial=self._least_dropped))

    def settle(self, points: Array, bounds: Array) -> None:
        """Finish regions that cannot be divided, each around one of the points."""
        for index in np.argsort(bounds):
            if bounds[index] >= self.cutoff:
                self.drop(bounds[index])
                return
            self.run.offer(points[:, index])
            if self.designs.has_reals:
                self.drop(bounds[index])

    def end_round(self, least_open: float, work: float) -> None:
        """`least_open` is the least bound of the regions that are left."""
        run = self.run
        self._scale.prove(run, min(least_open, self._least_dropped))
        if least_open >= self.cutoff:
            return
        self.designs.end_round()
        run.tick()
        self._stop_at_tolerance()
        self._work += work
        if run.has_fallback and self._work >= self._next_review:
            if self._reviewed_gap is not None and not run.proven_gap < LEAST_PROGRESS * self._reviewed_gap:
                raise Unsuitable("its bounds close too slowly on this model")
            self._reviewed_gap, self._next_review = run.proven_gap, 2 * self._work

    def _stop_at_tolerance(self) -> None:
        """Bounds cover designs that spend the tolerance and real decisions do not, so some gap remains."""
        gap = self.run.proven_gap
        if not self.designs.has_reals or gap >= FINE_GAP:
            return
        self._fine_rounds += 1
        if gap < LEAST_PROGRESS * self._fine_gap:
            self._fine_gap, self._fine_rounds = gap, 0
        if self._fine_rounds > FINE_ROUNDS:
            self.run.notes.append("The gap stopped shrinking near the tolerance of the requirements.")
            raise OutOfTime
