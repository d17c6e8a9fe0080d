"""The minimal sets of inputs that change a diagram's result, as a zero-suppressed diagram (Rauzy, 1993)."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np

from relc.compiler.passes.diagram_files import read_diagram, read_families
from relc.compiler.passes.diagram_race import TRIAL_NODES, cache_size, seconds_allowed
from relc.compiler.passes.diagrams import MOST_DIAGRAM_NODES
from relc.compiler.passes.isolation import last_state
from relc.ir.numbers import Indices
from relc.ir.source import RelError
from relc.ir.structures import Diagram

# Cut sets cost far more memory for each node than a probability does.
MOST_CUT_SET_NODES = MOST_DIAGRAM_NODES // 3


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
    seconds = seconds_allowed(2 * room + 10 * len(diagram.tests))
    yield None, seconds
    yield _rows(diagram, room, path), seconds


def _rows(diagram: Diagram, room: int, path: Path) -> Indices | None:
    try:
        rising = diagram if min(diagram.directions) > 0 else _upward_closure(diagram, room, path)
        return _minimal_solutions(rising, room, path)
    except MemoryError:
        return None


def _upward_closure(diagram: Diagram, room: int, path: Path) -> Diagram:
    """Works when some of the inputs that work, with all others failed, make the given diagram work."""
    from oxidd.bcdd import BCDDManager

    manager = BCDDManager(room, cache_size(room), 1)
    levels = manager.add_vars(len(diagram.levels))
    closed = [manager.false(), manager.true()]
    for level, (_, nodes) in zip(reversed(levels), diagram.levels):
        variable = manager.var(level)
        pairs = zip(diagram.if_works[nodes].tolist(), diagram.if_fails[nodes].tolist())
        closed += [variable.ite(closed[up] | closed[down], closed[down]) for up, down in pairs]
    manager.export_dddmp(path, closed[-1:], ascii=True)
    result = read_diagram(path, [tested for tested, _ in reversed(diagram.levels)])
    assert isinstance(result, Diagram)
    return result


def _minimal_solutions(diagram: Diagram, room: int, path: Path) -> Indices:
    """In a rising diagram, a minimal set needs a node's input unless it is also minimal without it."""
    from oxidd.zbdd import ZBDDManager

    manager = ZBDDManager(room + 2 * len(diagram.levels), cache_size(room), 1)
    levels = manager.add_vars(len(diagram.levels))
    sets = [manager.empty(), manager.base()]
    for level, (_, nodes) in zip(reversed(levels), diagram.levels):
        node = manager.singleton(level).make_node
        pairs = zip(diagram.if_works[nodes].tolist(), diagram.if_fails[nodes].tolist())
        sets += [node(sets[up] - sets[down], sets[down]) for up, down in pairs]
    manager.export_dddmp(path, sets[-1:], ascii=True)
    return read_families(path, [tested for tested, _ in reversed(diagram.levels)])
