"""The decision diagram of a large module, built with OxiDD in whichever order of inputs fits first.

The orders run in heats with more and more room, and those that got through most gates go on.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from relc.compiler.passes.decomposition.boolean_functions import gate_function
from relc.compiler.passes.decomposition.circuit import Graph, Logic
from relc.compiler.passes.decomposition.diagram_files import read_diagram
from relc.compiler.passes.decomposition.diagrams import MOST_DIAGRAM_NODES, too_large
from relc.compiler.passes.decomposition.isolation import last_state
from relc.compiler.passes.decomposition.network_diagram import network_diagram
from relc.compiler.passes.decomposition.variable_orders import candidate_orders
from relc.ir.source import RelError
from relc.ir.structures import Diagram

if TYPE_CHECKING:
    from oxidd.bcdd import BCDDFunction

# A first try, in this process, that settles most modules.
TRIAL_NODES = 1 << 13
# The room in nodes, and how many of the best orders run in it unless they have had that much already.
# Before each costly heat, those that fell behind early get another chance in a cheaper one.
HEATS = (
    *((1 << 15, 9), (1 << 17, 4), (1 << 19, 3)),
    *((1 << 18, 9), (3 << 20, 1), (1 << 19, 9), (3 << 22, 1)),
    *((3 << 20, 4), (3 << 22, 2), (MOST_DIAGRAM_NODES, 1)),
)
# An operation that outgrows OxiDD's cache can run for ever without filling the room. A run is stopped
# when it takes this long, which is many times the usual.
SECONDS_TO_START, SECONDS_PER_NODE = 1.0, 4e-6
# The most states for a network's own diagram, where its links share parts.
MOST_COMPOSED_NODES = 5_000_000


class Standing(NamedTuple):
    """How far an order got in its last run. The best sorts first."""

    gates_left: int
    nodes: int
    entrant: int
    room: int = 0


class Race(NamedTuple):
    """`runs` counts the runs begun. After a win, `winner` is the entrant whose diagram is in the file."""

    runs: int
    standings: tuple[Standing, ...]
    winner: int | None = None


def race_orders(logic: Logic) -> Diagram | bool:
    """The module's diagram, or its value if that is constant."""
    from tempfile import TemporaryDirectory

    candidates = candidate_orders(logic)
    orders = [next(candidates)]
    with TemporaryDirectory(prefix="relc-") as folder:
        path = Path(folder, "diagram.dddmp")
        if logic.input_count < TRIAL_NODES // 4:
            gates_left, _ = _build(logic, orders[0], TRIAL_NODES, path)
            if not gates_left:
                return read_diagram(path, orders[0])
        orders += [order for order in candidates if order not in orders]
        schedule = [(room, place) for room, count in HEATS for place in range(min(count, len(orders)))]
        race = Race(0, tuple(Standing(len(logic.gates), 0, entrant) for entrant in range(len(orders))))
        while race.winner is None:
            if race.runs >= len(schedule):
                gates = len(logic.gates) - logic.input_count
                raise too_large(f"a tangle of {gates:,} gates over {logic.input_count:,} shared inputs")
            race = last_state(_runs(logic, orders, schedule, race, path), race._replace(runs=race.runs + 1))
        return read_diagram(path, orders[race.winner])


def _runs(
    logic: Logic, orders: Sequence[list[int]], schedule: Sequence[tuple[int, int]], race: Race, path: Path
) -> Iterator[tuple[Race, float]]:
    """Before each run, the race as it stands should that run be stopped; and last, the race as won."""
    standings = list(race.standings)
    operations = sum(MOST_COMPOSED_NODES if g.graph else (g.need + 5) * len(g.children) for g in logic.gates)
    for begun, (room, place) in enumerate(schedule[race.runs :], race.runs + 1):
        if place == 0:
            standings.sort()
        entrant = standings[place].entrant
        if room <= max(standings[place].room, logic.input_count):
            continue
        standings[place] = Standing(len(logic.gates), room, entrant, room)
        seconds = seconds_allowed(room + operations)
        yield Race(begun, tuple(standings)), seconds
        standings[place] = Standing(*_build(logic, orders[entrant], room, path), entrant, room)
        if standings[place].gates_left == 0:
            yield Race(begun, tuple(standings), entrant), seconds
            return
    yield Race(len(schedule), tuple(standings)), SECONDS_TO_START


def cache_size(room: int) -> int:
    return max(1 << 16, min(room, 1 << 19), room // 3)


def seconds_allowed(nodes: int) -> float:
    return SECONDS_TO_START + SECONDS_PER_NODE * nodes


@lru_cache(maxsize=4)
def _reusable_diagram(graph: Graph) -> Diagram | None:
    """A dense network may have few distinct parts; its function is then found without its own diagram."""
    try:
        return network_diagram(graph, MOST_COMPOSED_NODES)
    except RelError:
        return None


def _composed(diagram: Diagram, inputs: Sequence[BCDDFunction], always: BCDDFunction) -> BCDDFunction:
    nodes = [~always, always]
    for tested, level in diagram.levels:
        pairs = zip(diagram.if_works[level].tolist(), diagram.if_fails[level].tolist())
        nodes += [inputs[tested].ite(nodes[up], nodes[down]) for up, down in pairs]
    return nodes[-1]


def _build(logic: Logic, order: Sequence[int], room: int, path: Path) -> tuple[int, int]:
    """The gates left when room ran out, and the nodes used before. With none left, the file is written."""
    from oxidd.bcdd import BCDDManager

    manager = BCDDManager(room, cache_size(room), 1)
    manager.add_vars(logic.input_count)
    highest = sorted(range(logic.input_count), key=order.__getitem__)
    lowest, nodes = list(highest), 0
    try:
        functions = [manager.var(level) for level in highest]
        for gate in logic.gates[logic.input_count :]:
            # Going up the diagram, each child is laid on top of the others, not copied into them.
            ends = lowest if gate.kind == "vote" else highest
            children = gate.children if gate.graph else sorted(gate.children, key=lambda c: -ends[c >> 1])
            operands = [~functions[child >> 1] if child & 1 else functions[child >> 1] for child in children]
            if gate.graph and (diagram := _reusable_diagram(gate.graph)):
                functions.append(_composed(diagram, operands, manager.true()))
            else:
                functions.append(gate_function(gate, operands, manager.true()))
            highest.append(min(highest[child >> 1] for child in children))
            lowest.append(max(lowest[child >> 1] for child in children))
            nodes = manager.approx_num_inner_nodes()
    except MemoryError:
        return len(logic.gates) - len(highest), nodes
    manager.export_dddmp(path, functions[-1:], ascii=True)
    return 0, nodes
