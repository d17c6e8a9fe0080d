"""The minimal sets of inputs that change a diagram's result, as a zero-suppressed diagram."""

from __future__ import annotations

import sys
from collections.abc import Iterator, Sequence
from operator import sub
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from relc.compiler.passes.decomposition.diagram_files import read_families
from relc.compiler.passes.decomposition.diagram_race import TRIAL_NODES, cache_size, seconds_allowed
from relc.compiler.passes.decomposition.diagrams import MOST_CUT_SET_NODES
from relc.compiler.passes.decomposition.isolation import last_state
from relc.ir.numbers import Indices
from relc.ir.source import RelError
from relc.ir.structures import Diagram

if TYPE_CHECKING:
    from oxidd.zbdd import ZBDDFunction, ZBDDManager


class MinimalSets(NamedTuple):
    """Rows (input, sets with it, sets without it) for the nodes from 2 on; the last is the root.

    Node 0 has no sets and node 1 just the empty one. `works` is the result when no input deviates.
    """

    works: bool
    rows: Indices


def minimal_sets(diagram: Diagram, normally_works: Sequence[bool]) -> MinimalSets:
    """An input deviates when it is not in its normal state."""
    normal = np.array(normally_works)[diagram.tests]
    usual = np.where(normal, diagram.if_works, diagram.if_fails)
    deviating = np.where(normal, diagram.if_fails, diagram.if_works)
    outcome = len(usual) - 1
    while outcome > 1:
        outcome = int(usual[outcome])
    # From here on a diagram "works" when the result is changed, and an input when it deviates.
    usual, deviating = (
        np.where(children < 2, children ^ outcome, children) for children in (usual, deviating)
    )
    directions = tuple(d if up == outcome else -d for d, up in zip(diagram.directions, normally_works))
    changed = Diagram(diagram.tests, deviating, usual, directions)
    return MinimalSets(bool(outcome), _rows_within_limits(changed))


def _rows_within_limits(diagram: Diagram) -> Indices:
    size = len(diagram.tests)
    with TemporaryDirectory(prefix="relc-") as folder:
        path = Path(folder, "diagram.dddmp")
        if size < TRIAL_NODES // 8 and (rows := _rows(diagram, TRIAL_NODES, path)) is not None:
            return rows
        room = 1 << 19
        while size < MOST_CUT_SET_NODES and room < MOST_CUT_SET_NODES:
            room = min(max(4 * room, 8 * size), MOST_CUT_SET_NODES)
            if (rows := last_state(_attempt(diagram, room, path), None)) is not None:
                return rows
    raise RelError(
        f"the cut sets are too many to count: their diagram passes {MOST_CUT_SET_NODES:,} nodes",
        hint="the probability and the importance measures do not need them",
    )


def _attempt(diagram: Diagram, room: int, path: Path) -> Iterator[tuple[Indices | None, float]]:
    seconds = seconds_allowed(4 * room + 10 * len(diagram.tests))
    yield None, seconds
    yield _rows(diagram, room, path), seconds


def _rows(diagram: Diagram, room: int, path: Path) -> Indices | None:
    """A set is minimal with a node's input if it holds no set that is minimal without it."""
    from oxidd.zbdd import ZBDDManager

    manager = ZBDDManager(room + 2 * len(diagram.levels), cache_size(room), 1)
    levels = manager.add_vars(len(diagram.levels))
    sets = [manager.empty(), manager.base()]
    without_supersets = _Subsumption(manager).remove
    try:
        for level, (tested, nodes) in zip(reversed(levels), diagram.levels):
            node = manager.singleton(level).make_node
            # Where the input only ever helps, a minimal set can hold another only by being equal to it.
            remove = sub if diagram.directions[tested] > 0 else without_supersets
            pairs = zip(diagram.if_works[nodes].tolist(), diagram.if_fails[nodes].tolist())
            sets += [node(remove(sets[up], sets[down]), sets[down]) for up, down in pairs]
    except MemoryError:
        return None
    manager.export_dddmp(path, sets[-1:], ascii=True)
    return read_families(path, [tested for tested, _ in reversed(diagram.levels)])


class _Subsumption:
    """The one operation on families that OxiDD lacks."""

    def __init__(self, manager: ZBDDManager) -> None:
        self.empty, self.base = manager.empty(), manager.base()
        self.makers = [manager.singleton(level).make_node for level in range(manager.num_vars())]
        self.known: dict[tuple[ZBDDFunction, ZBDDFunction], ZBDDFunction] = {}
        sys.setrecursionlimit(max(sys.getrecursionlimit(), 2 * len(self.makers) + 1000))

    def remove(self, sets: ZBDDFunction, subsets: ZBDDFunction) -> ZBDDFunction:
        """The sets that hold none of the subsets, which are minimal among themselves."""
        if subsets in (sets, self.base):
            return self.empty
        level, other = sets.node_level(), subsets.node_level()
        if level is None or other is None:
            return sets
        if (result := self.known.get((sets, subsets))) is None:
            if len(self.known) > MOST_CUT_SET_NODES // 2:
                raise MemoryError
            if other < level:
                result = self.remove(sets, _children(subsets)[1])
            else:
                with_it, without_it = _children(sets)
                shared, rest = _children(subsets) if other == level else (self.empty, subsets)
                with_it = self.remove(self.remove(with_it, rest), shared)
                result = self.makers[level](with_it, self.remove(without_it, rest))
            self.known[sets, subsets] = result
        return result


def _children(family: ZBDDFunction) -> tuple[ZBDDFunction, ZBDDFunction]:
    children = family.cofactors()
    assert children is not None
    return children
