"""Redundancy allocation: in series, over path sets, and jointly with the parts' reliabilities."""

from __future__ import annotations

import random
from typing import Any

Data = dict[str, Any]

BRIDGE = [
    ("s", "1"),
    ("s", "3"),
    ("1", "2"),
    ("3", "4"),
    ("1", "5"),
    ("3", "5"),
    ("5", "2"),
    ("5", "4"),
    ("2", "t"),
    ("4", "t"),
]


def _chain(stages: int) -> list[tuple[str, str]]:
    stops = ["s", *map(str, range(1, stages + 1)), "t"]
    return list(zip(stops, stops[1:]))


def _ladder(stages: int) -> list[tuple[str, str]]:
    """Bridges end to end: pairs of stages, with a stage that crosses over between each two pairs."""
    edges = [("s", "1"), ("s", "2")]
    for top in range(1, stages - 3, 3):
        bottom, tie, next_top, next_bottom = range(top + 1, top + 5)
        pairs = [
            (top, next_top),
            (bottom, next_bottom),
            (top, tie),
            (bottom, tie),
            (tie, next_top),
            (tie, next_bottom),
        ]
        edges += [(str(a), str(b)) for a, b in pairs]
    return [*edges, (str(stages - 1), "t"), (str(stages), "t")]


def _structure(edges: list[tuple[str, str]], block: str) -> str:
    """The system of a block diagram, as its path sets."""
    paths, stack = [], [["s"]]
    while stack:
        path = stack.pop()
        if path[-1] == "t":
            paths.append([int(stage) for stage in path[1:-1]])
        stack += [[*path, head] for tail, head in edges if tail == path[-1]]
    return f"system plant = pathsets([{block}[s] for s in path] for path in {paths})"


def mixed_redundancy(stages: int, types: int, seed: int, ladder: bool = False) -> tuple[str, Data]:
    """Types mix freely in each stage, under two budgets: after Fyffe et al. (1968), or Feng et al. (2025)."""
    generator = random.Random(seed)

    def part() -> list[float]:
        if ladder:
            return [round(generator.uniform(*ends), 2) for ends in ((0.6, 0.8), (1.5, 4.5), (1.5, 4.5))]
        return [round(generator.uniform(0.8, 0.99), 2), generator.randint(1, 6), generator.randint(3, 10)]

    parts = [[part() for _ in range(types)] for _ in range(stages)]
    cost, weight = (5 * stages, 5 * stages) if ladder else (9 * stages, 13 * stages)
    edges = _ladder(stages) if ladder else _chain(stages)
    text = f"""
param parts = {parts}
component part[s in 1..{stages}, k in 1..{types}] {{
  reliability = parts[s][k][1], cost = parts[s][k][2], weight = parts[s][k][3], count = 0..8
}}
system stage[s in 1..{stages}] = parallel(part[s, k] for k in 1..{types})
{_structure(edges, "stage")}
require "slots" for s in 1..{stages}: 1 <= sum(part[s, k].count for k in 1..{types}) <= 8
budget cost <= {cost}
budget weight <= {weight}
maximize reliability(plant)
"""
    return text, {"task": "mixed", "edges": edges, "parts": parts, "budget": {"cost": cost, "weight": weight}}


def joint_allocation(stages: int, seed: int, bridge: bool = False) -> tuple[str, Data]:
    """Counts and reliabilities together, with the cost, volume and weight of Tillman et al. (1977)."""
    generator = random.Random(seed)
    alpha = [round(generator.uniform(0.3, 3), 2) for _ in range(stages)]
    volumes, weights = ([generator.randint(*ends) for _ in range(stages)] for ends in ((1, 5), (6, 10)))
    budget = {"volume": 30 * stages, "cost": 35 * stages, "weight": 45 * stages}
    edges = BRIDGE if bridge else _chain(stages)
    text = f"""
param alpha = {alpha}
param v = {volumes}
param w = {weights}
let stages = 1..{stages}
component part[i in stages] {{ reliability = 0.5..0.999999, count = 1..10 }}
{_structure(edges, "part")}
let n[i in stages] = part[i].count
let price[i in stages] = 1e-5 * alpha[i] * (-1000 / log(part[i].reliability))^1.5
require "volume": sum(v[i] * n[i]^2 for i in stages) <= {budget["volume"]}
require "cost": sum(price[i] * (n[i] + exp(n[i] / 4)) for i in stages) <= {budget["cost"]}
require "weight": sum(w[i] * n[i] * exp(n[i] / 4) for i in stages) <= {budget["weight"]}
maximize reliability(plant)
"""
    return text, {
        "task": "joint",
        "edges": edges,
        "parts": list(zip(alpha, volumes, weights)),
        "budget": budget,
    }


def long_series(components: int) -> str:
    """Nothing to decide: this measures the compiler."""
    return f"""
component part[i in 1..{components}] {{ failure = 1e-4 + 1e-9 * i, cost = 1 }}
system plant = series(parallel(part[2 * i - 1], part[2 * i]) for i in 1..{components // 2})
report fails = failure(plant)
report spent = total(cost)
"""
