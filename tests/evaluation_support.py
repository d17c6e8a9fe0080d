"""Random blocks, and what they do by enumeration."""

import itertools
import math

from relc.ir.blocks import Link, Network, Not, Part, Vote, Xor, walk_blocks
from relc.ir.build import chance, constant
from relc.ir.source import Source, Span

SPAN = Span(Source("model.rel", "block"), 0, 5)


def part(name, failure=0.1):
    return Part(str(name), SPAN, chance(1 - failure, failure), None, None, constant(1), 1, {})


def series(*children):
    return Vote(len(children), children)


def parallel(*children):
    return Vote(1, children)


def network(pairs, terminals, children, directed=False):
    names = tuple(map(str, range(1 + max(map(max, pairs)))))
    links = tuple(Link(tail, head, directed) for tail, head in pairs)
    return Network(names, links, (), tuple(terminals or range(len(names))), tuple(children))


def grid_links(rows, columns):
    cells = range(rows * columns)
    return [(v, v + 1) for v in cells if (v + 1) % columns] + [(v, v + columns) for v in cells[:-columns]]


def random_network(rng, pick, most_links=10):
    size = rng.randint(1, 6)
    directed = rng.choice([0, 0, 0.4, 1])
    links = tuple(
        Link(rng.randrange(size), rng.randrange(size), rng.random() < directed)
        for _ in range(rng.randint(min(size + 2, most_links), most_links))
    )
    failing = tuple(rng.sample(range(size), rng.randint(0, min(size, 2))))
    terminals = tuple(rng.sample(range(size), rng.choice([size, min(size, 2), rng.randint(1, size)])))
    children = tuple(pick() for _ in range(len(links) + len(failing)))
    return Network(tuple(map(str, range(size))), links, failing, terminals, children)


def random_block(rng, part_count=8, gate_count=10, coherent=False):
    pool = [part(number, rng.uniform(0.05, 0.95)) for number in range(part_count)]
    unused = list(pool)
    sharing = rng.choice([0.1, 0.4, 0.9])

    def pick():
        if unused and rng.random() > sharing:
            return unused.pop(rng.randrange(len(unused)))
        return rng.choice(pool)

    for _ in range(rng.randint(1, gate_count)):
        kind = rng.choice(["series", "parallel"] * 4 + ["vote", "network"] + ["not", "xor"] * (not coherent))
        if kind == "network":
            block = random_network(rng, pick, 7)
        elif kind == "not":
            block = Not((pick(),))
        else:
            children = tuple(pick() for _ in range(rng.choice([0, 1] + [2, 2, 3, 4] * 8)))
            need = {"series": len(children), "parallel": 1}.get(kind, rng.randint(0, len(children) + 1))
            block = Xor(children) if kind == "xor" else Vote(need, children)
        pool.append(block)
        unused.append(block)
    return Vote(rng.randint(1, len(unused)), tuple(unused))


def connected(block, states):
    dead = {node for node, up in zip(block.failing_nodes, states[len(block.links) :]) if not up}
    reached = {block.terminals[0]} - dead
    for _ in block.node_names:
        for link, up in zip(block.links, states):
            if up and link.tail in reached and link.head not in dead:
                reached.add(link.head)
            if up and not link.directed and link.head in reached and link.tail not in dead:
                reached.add(link.tail)
    return reached.issuperset(block.terminals)


def outcomes(root):
    """Every set of failed parts, with its probability and whether the block then works."""
    blocks = walk_blocks([root])
    parts = [block for block in blocks if isinstance(block, Part)]
    for pattern in itertools.product([True, False], repeat=len(parts)):
        state = dict(zip(parts, pattern))
        for block in blocks:
            inner = [state[child] for child in block.children]
            if isinstance(block, Vote):
                state[block] = sum(inner) >= block.need
            elif isinstance(block, Not):
                state[block] = not inner[0]
            elif isinstance(block, Xor):
                state[block] = inner.count(False) % 2 == 0
            elif isinstance(block, Network):
                state[block] = connected(block, inner)
        chances = [p.reliability.operator.number if state[p] else p.reliability.operator.rest for p in parts]
        yield frozenset(p for p in parts if not state[p]), math.prod(chances), state[root]
