"""Blocks: things that work or fail, as the model wrote them. The same object is the same part."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Literal

from relc.ir.expressions import Expression
from relc.ir.source import Span


@dataclass(frozen=True, eq=False, repr=False)
class Distribution:
    """A distribution by its name in the language, with its parameters."""

    name: str
    parameters: Mapping[str, Expression]


class Block:
    children: tuple[Block, ...] = ()


@dataclass(frozen=True, eq=False, repr=False)
class Part(Block):
    """A component: `need` of its `count` independent copies must work. It has `reliability` or `life`."""

    name: str
    span: Span
    reliability: Expression | None
    life: Distribution | None
    repair: Expression | None
    count: Expression
    need: int
    attributes: Mapping[str, Expression]


@dataclass(frozen=True, eq=False, repr=False)
class Vote(Block):
    """Works when at least `need` children work: all of them in a series, one in a parallel group.

    A child may be listed twice, and then counts twice. With no children, need 0 always works.
    """

    need: int
    children: tuple[Block, ...] = field()


@dataclass(frozen=True, eq=False, repr=False)
class Not(Block):
    """Works when its one child fails."""

    children: tuple[Block, ...] = field()


@dataclass(frozen=True, eq=False, repr=False)
class Xor(Block):
    """Fails when an odd number of its children fail."""

    children: tuple[Block, ...] = field()


@dataclass(frozen=True)
class Link:
    tail: int
    head: int
    directed: bool


@dataclass(frozen=True, eq=False, repr=False)
class Network(Block):
    """Works when the terminals all work and the first reaches the others.

    Nodes are positions in `node_names`. `children` holds the block of each link, then that of each
    entry of `failing_nodes`. In an all-terminal network every node is a terminal.
    """

    node_names: tuple[str, ...]
    links: tuple[Link, ...]
    failing_nodes: tuple[int, ...]
    terminals: tuple[int, ...]
    children: tuple[Block, ...] = field()


@dataclass(frozen=True, eq=False, repr=False)
class LimitState(Block):
    """Failed when the random quantity `excess` is above 0."""

    excess: Expression
    span: Span


@dataclass(frozen=True)
class NamedBlock:
    name: str
    kind: Literal["component", "system", "fault", "network"]
    block: Block
    span: Span
    # The times of its own measures with `at`, or else of the model's.
    times: tuple[Expression, ...] = ()


def walk_blocks(roots: Iterable[Block]) -> list[Block]:
    """Every block under the roots once, children first."""
    order: list[Block] = []
    seen: set[Block] = set()
    stack = [(root, False) for root in reversed(list(roots))]
    while stack:
        block, expanded = stack.pop()
        if expanded:
            order.append(block)
        elif block not in seen:
            seen.add(block)
            stack.append((block, True))
            stack.extend([(child, False) for child in reversed(block.children)])
    return order
