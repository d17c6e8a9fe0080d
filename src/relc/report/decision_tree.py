"""Draws an event or decision tree from left to right, with the chosen strategy picked out."""

from __future__ import annotations

import heapq
import math
from dataclasses import dataclass, field

from markupsafe import Markup

from relc.ir.trees import Tree, TreeState
from relc.report import svg
from relc.report.panels import Panel, counted, figure
from relc.runtime.text import number_text

MOST_ROWS, MOST_LEVELS, MOST_WAYS = 30, 5, 10
ROW_HEIGHT, ELBOW, MOST_LETTERS = 30, 14, 22


@dataclass(eq=False)
class _Branch:
    """A node, with the way that leads to it. `more` of its own ways had no room."""

    node: int
    label: str
    level: int
    is_taken: bool
    chance: float
    ways: list[_Branch] = field(default_factory=list)
    more: int = 0


def _ways(tree: Tree, state: TreeState, branch: _Branch) -> list[_Branch]:
    node, chances, chosen = tree.nodes[branch.node], state.chances[branch.node], state.chosen[branch.node]
    ways = []
    for way in sorted(heapq.nlargest(MOST_WAYS, range(len(node.children)), key=chances.__getitem__)):
        label = svg.shortened(node.labels[way], MOST_LETTERS)
        if node.kind == "event" and math.isfinite(chances[way]):
            label += f" ({chances[way]:.3g})" if chances[way] < 0.9995 else f" ({number_text(chances[way])})"
        is_taken = branch.is_taken and chosen in (-1, way)
        ways.append(
            _Branch(node.children[way], label, branch.level + 1, is_taken, branch.chance * chances[way])
        )
    return ways


def _visible(tree: Tree, state: TreeState) -> list[_Branch]:
    """The root and as many branches as have room: the strategy's first, and the likelier first."""
    shown = [_Branch(tree.root, "", 0, True, 1.0)]
    waiting, rows = list(shown), 1
    while waiting:
        branch = min(waiting, key=lambda each: (not each.is_taken, each.level, -each.chance))
        waiting.remove(branch)
        ways = _ways(tree, state, branch)
        more = len(tree.nodes[branch.node].children) - len(ways)
        if ways and branch.level < MOST_LEVELS and rows + len(ways) + (more > 0) - 1 <= MOST_ROWS:
            branch.ways, branch.more, rows = ways, more, rows + len(ways) + (more > 0) - 1
            shown += ways
            waiting += ways
    return shown


class _Picture:
    def __init__(self, tree: Tree, state: TreeState, shown: list[_Branch]) -> None:
        self.tree, self.state = tree, state
        widths = [0.0] * (max(branch.level for branch in shown) + 1)
        for branch in shown:
            needed = (
                svg.text_width(branch.label) + 2 * ELBOW + 14,
                svg.text_width(self.name(branch), 10.5) + 2 * ELBOW,
            )
            widths[branch.level] = max(widths[branch.level], *needed)
        self.columns = [sum(widths[: level + 1]) for level in range(len(widths))]
        self.shapes: list[Markup] = []
        self.marks: list[Markup] = []
        self.rows, self.width = 0, 0.0

    def name(self, branch: _Branch) -> str:
        node = self.tree.nodes[branch.node]
        return "" if node.kind == "loss" else svg.shortened(node.name, MOST_LETTERS)

    def end_row(self, x: float, words: str, color: str) -> float:
        y = (self.rows + 0.5) * ROW_HEIGHT
        self.shapes.append(svg.text((x, y), words, "start", color=color))
        self.rows, self.width = self.rows + 1, max(self.width, x + svg.text_width(words))
        return y

    def ending(self, branch: _Branch) -> str:
        risk = self.state.risks[branch.node]
        amount = number_text(risk, 5) if math.isfinite(risk) else "varies"
        if self.tree.nodes[branch.node].kind == "loss":
            return f"loss {amount}"
        # Off the strategy the decisions below are not optimised, so their risk says nothing.
        return f"… expected loss {amount}" if branch.is_taken else "…"

    def place(self, branch: _Branch) -> float:
        """Draws a node with all below it, and gives its height on the page."""
        x, kind = self.columns[branch.level], self.tree.nodes[branch.node].kind
        color, ink = (svg.BLUE, svg.INK) if branch.is_taken else (svg.FAINT, svg.MUTED)
        heights = [self.place(way) for way in branch.ways]
        y = (heights[0] + heights[-1]) / 2 if heights else self.end_row(x + 12, self.ending(branch), ink)
        if branch.more:
            self.end_row(x + ELBOW + 6, f"{branch.more:,} more", svg.MUTED)
        for way, height in sorted(zip(branch.ways, heights), key=lambda pair: pair[0].is_taken):
            points = [(x, y), (x + ELBOW, y), (x + ELBOW, height), (self.columns[way.level], height)]
            self.shapes.append(svg.line(points, *((svg.BLUE, 2.2) if way.is_taken else (svg.FAINT, 1.3))))
            self.shapes.append(
                svg.text(
                    (x + ELBOW + 6, height - 9),
                    way.label,
                    "start",
                    color=svg.INK if way.is_taken else svg.MUTED,
                )
            )
        self.marks.append(
            svg.text((x - 9, y + 9), self.name(branch), "end", 10.5, svg.MUTED, font_style="italic")
        )
        if kind == "decision":
            self.marks.append(svg.rectangle((x - 6, y - 6), 12, 12, color))
        else:
            radius, fill = (6.0, svg.PAPER) if kind == "event" else (2.5, color)
            self.marks.append(svg.circle((x, y), radius, fill, color))
        return y


def tree_panel(tree: Tree, state: TreeState) -> Panel:
    shown = _visible(tree, state)
    picture = _Picture(tree, state, shown)
    picture.place(shown[0])
    is_cut = any(branch.more or (tree.nodes[branch.node].children and not branch.ways) for branch in shown)
    risk = state.risks[tree.root]
    remarks = [
        f"The expected loss is {number_text(risk)}." if math.isfinite(risk) else "",
        "Squares are decisions, and the strategy is in blue." if max(state.chosen) >= 0 else "",
        "Circles are events, with each branch's probability given the path so far.",
        "Uncertain quantities are at the middle of their intervals." if state.is_uncertain else "",
        f"Of its {counted(len(tree.nodes), 'node')}, only the first levels are drawn." if is_cut else "",
    ]
    drawing = svg.Drawing(picture.width, picture.rows * ROW_HEIGHT, picture.shapes + picture.marks)
    return figure(f"Tree {tree.name}", drawing, " ".join(filter(None, remarks)))
