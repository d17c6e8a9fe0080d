"""Draws a network with the links that the design builds."""

from __future__ import annotations

import cmath
import math
from collections import defaultdict

from markupsafe import Markup

from relc.ir.blocks import Block, Link, Network, Part
from relc.report import svg
from relc.report.boxes import copies_text
from relc.report.design import DesignView
from relc.report.network_layout import place_nodes
from relc.report.panels import Panel, counted, figure

MOST_NODES, MOST_LINKS = 120, 300
MOST_NAMED_NODES, MOST_NAMED_LINKS = 60, 16
WIDTH, HEIGHT, LINK_LENGTH, RADIUS, BOW = 720, 620, 200, 6, 56

# Places are complex numbers here, which makes turning and stepping along a link short.


def _point(place: complex) -> svg.Point:
    return place.real, place.imag


def _link(
    view: DesignView, link: Link, block: Block, ends: tuple[complex, complex], bow: float
) -> tuple[Markup, complex]:
    """The link, and its middle. Links between the same two nodes bow apart."""
    tail, head = ends
    along = (head - tail) / (abs(head - tail) or 1)
    control = (tail + head) / 2 + bow * along * (1j if link.tail < link.head else -1j)
    steps = [step / 16 for step in range(17)] if bow else [0, 1]
    points = [(1 - t) ** 2 * tail + 2 * t * (1 - t) * control + t**2 * head for t in steps]
    is_built = block not in view.unbuilt
    color = svg.BLUE if is_built else svg.FAINT
    shapes = [svg.line(map(_point, points), color, 2.4 if is_built else 1.5, dashed=not is_built)]
    if link.directed and head != control:
        back = (control - head) / abs(control - head)
        corners = [head + back * offset for offset in (RADIUS + 1, RADIUS + 13 + 5j, RADIUS + 13 - 5j)]
        shapes.append(
            svg.element("polygon", points=" ".join(f"{c.real:.1f},{c.imag:.1f}" for c in corners), fill=color)
        )
    return svg.with_tip(view.name(block), *shapes), (tail + head) / 4 + control / 2


def _links(view: DesignView, network: Network, places: list[complex]) -> list[Markup]:
    bundles: dict[frozenset[int], list[tuple[Link, Block]]] = defaultdict(list)
    for link, block in zip(network.links, network.children):
        if link.tail != link.head:
            bundles[frozenset((link.tail, link.head))].append((link, block))
    shapes, labels = [], []
    for bundle in bundles.values():
        for position, (link, block) in enumerate(bundle):
            bow = BOW * (position - (len(bundle) - 1) / 2) * min(1, 3 / len(bundle))
            shape, middle = _link(view, link, block, (places[link.tail], places[link.head]), bow)
            shapes.append(shape)
            is_built = block not in view.unbuilt
            name = svg.shortened(view.name(block), 18) if len(network.links) <= MOST_NAMED_LINKS else ""
            copies = copies_text(view, block) if isinstance(block, Part) and is_built else ""
            if label := f"{name} {copies}".strip():
                labels.append(
                    svg.outlined_text(
                        _point(middle), label, size=10.5, color=svg.INK if is_built else svg.MUTED
                    )
                )
    return shapes + labels


def _free_direction(place: complex, neighbours: list[complex]) -> complex:
    """The middle of the widest angle between a node's links."""
    angles = sorted(cmath.phase(other - place) for other in neighbours)
    start, end = max(zip(angles, [*angles[1:], angles[0] + math.tau]), key=lambda gap: gap[1] - gap[0])
    return cmath.rect(1, (start + end) / 2)


def _nodes(view: DesignView, network: Network, places: list[complex], names: list[str]) -> list[Markup]:
    neighbours: list[list[complex]] = [[] for _ in places]
    for link in network.links:
        neighbours[link.tail].append(places[link.head])
        neighbours[link.head].append(places[link.tail])
    failing = dict(zip(network.failing_nodes, network.children[len(network.links) :]))
    shapes = []
    for node, (place, name) in enumerate(zip(places, names)):
        fill, tip = svg.INK if node in network.terminals else svg.PAPER, network.node_names[node]
        mark = svg.circle(_point(place), RADIUS, fill)
        if node in failing:
            corner, tip = _point(place - RADIUS * (1 + 1j)), f"{tip}: {view.name(failing[node])}"
            mark = svg.rectangle(corner, 2 * RADIUS, 2 * RADIUS, fill, svg.ORANGE, stroke_width=2.5)
        shapes.append(svg.with_tip(tip, mark))
        if name:
            away = _free_direction(place, neighbours[node])
            anchor = "start" if away.real > 0.4 else "end" if away.real < -0.4 else "middle"
            size = 13 if len(places) <= 20 else 10.5
            shapes.append(svg.outlined_text(_point(place + away * (RADIUS + 10)), name, anchor, size))
    return shapes


def draw_network(view: DesignView, network: Network) -> svg.Drawing:
    units = place_nodes(network)
    spans = units.max(axis=0) + 1e-9
    across = min(LINK_LENGTH, WIDTH / spans[0])
    down = min(0.75 * LINK_LENGTH, HEIGHT / spans[1], 1.3 * across)
    is_named = len(units) <= MOST_NAMED_NODES
    names = [svg.shortened(name, 16) if is_named else "" for name in network.node_names]
    margin = complex(RADIUS + 10 + max(svg.text_width(name, 13) for name in names), 36)
    places = [margin + complex(x * across, y * down) for x, y in units]
    shapes = [*_links(view, network, places), *_nodes(view, network, places, names)]
    return svg.Drawing(spans[0] * across + 2 * margin.real, spans[1] * down + 2 * margin.imag, shapes)


def _aim(network: Network) -> str:
    count = len(network.terminals)
    is_all = count == len(network.node_names)
    names = [svg.shortened(network.node_names[node], 40) for node in network.terminals[:4]]
    others = (
        "all the other nodes" if is_all else ", ".join(names[1:]) + f" and {count - 4:,} more" * (count > 4)
    )
    if count == 1:
        return f"It works when {names[0]} does."
    return (
        "It works when all its nodes are connected."
        if is_all and not any(link.directed for link in network.links)
        else f"It works when {names[0]} reaches {others}."
    )


def network_panel(view: DesignView, network: Network) -> Panel:
    title, nodes, links = f"Network {view.name(network)}", len(network.node_names), len(network.links)
    unbuilt = sum(block in view.unbuilt for block in network.children[:links])
    built = f", of which the design builds {links - unbuilt:,}" if unbuilt else ""
    facts = f"{counted(nodes, 'node')} and {counted(links, 'link')}{built}. {_aim(network)}"
    if nodes > MOST_NODES or links > MOST_LINKS:
        return Panel(title, sentences=[f"{facts} It is too large to draw."])
    legend = " Dashed links are not built." * bool(unbuilt) + " Square nodes can fail." * bool(
        network.failing_nodes
    )
    return figure(title, draw_network(view, network), facts + legend)
