"""Networks to design and to evaluate. A link is (from, to, reliability, cost)."""

from __future__ import annotations

import itertools
import math
import random

Link = tuple[int, int, float, int]


def series_parallel(links: int, seed: int, most_cost: int = 1) -> list[Link]:
    """Algorithm 2 of Barrera et al. (2022): random parts are joined in series or in parallel."""
    generator = random.Random(seed)
    parts: list[object] = [None] * links
    while len(parts) > 1:
        first, second = (parts.pop(generator.randrange(len(parts))) for _ in range(2))
        parts.append((generator.random() < 0.5, first, second))
    nodes = itertools.count(2)
    found, stack = [], [(parts[0], 0, 1)]
    while stack:
        part, tail, head = stack.pop()
        if not isinstance(part, tuple):
            found.append((tail, head, round(generator.uniform(0.9, 1), 6), generator.randint(1, most_cost)))
        elif part[0]:
            middle = next(nodes)
            stack += [(part[1], tail, middle), (part[2], middle, head)]
        else:
            stack += [(part[1], tail, head), (part[2], tail, head)]
    return found


def backbone(sites: int, links: int, seed: int) -> list[Link]:
    """A ring through random sites, and the shortest further links. Long links cost more and fail more."""
    generator = random.Random(seed)
    places = sorted(
        ((generator.random(), generator.random()) for _ in range(sites)),
        key=lambda p: math.atan2(p[1] - 0.5, p[0] - 0.5),
    )
    ring = {(min(i, (i + 1) % sites), max(i, (i + 1) % sites)) for i in range(sites)}
    lengths = {
        (a, b): 500 * math.dist(places[a], places[b]) for a, b in itertools.combinations(range(sites), 2)
    }
    chosen = sorted(lengths, key=lambda pair: (pair not in ring, lengths[pair]))[:links]
    return [(a, b, round(math.exp(-5e-5 * lengths[a, b]), 6), round(lengths[a, b]) + 1) for a, b in chosen]


def grid(side: int) -> list[Link]:
    across = [(node, node + 1) for node in range(side * side) if (node + 1) % side]
    down = [(node, node + side) for node in range(side * (side - 1))]
    return [(tail, head, 0.9, 1) for tail, head in sorted(across + down)]


def link_table(links: list[Link]) -> str:
    return "from,to,reliability,cost\n" + "".join(",".join(map(str, link)) + "\n" for link in links)


def design_model(share: float) -> str:
    return f"""
param links = table("links.csv")
component link[l in links] {{ reliability = l.reliability, cost = l.cost, count = 0..1 }}
network whole connects all {{ for l in links {{ l.from -- l.to : link[l] }} }}
budget cost <= {share} * sum(l.cost for l in links)
maximize reliability(whole)
"""


def two_terminal_model(source: int, target: int) -> str:
    return f"""
param links = table("links.csv")
component link[l in links] {{ reliability = l.reliability }}
network pair connects {source}, {target} {{ for l in links {{ l.from -- l.to : link[l] }} }}
report fails = failure(pair)
"""
