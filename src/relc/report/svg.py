"""Builds SVG. Every text and attribute passes through `element`, which escapes it."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

from markupsafe import Markup

from relc.runtime.text import printable

INK, MUTED, FAINT, PAPER = "#1f2933", "#616e7c", "#c3cbd4", "#ffffff"
BLUE, PALE_BLUE, ORANGE, PALE_ORANGE, PALE_GREY = "#1a63b8", "#e6f0fb", "#b85c0a", "#fdf0e1", "#f1f3f5"

# A picture within this size is still readable when it is scaled to the page.
MOST_WIDTH, MOST_HEIGHT = 1150, 1100
MARGIN = 12

Point = tuple[float, float]


class Drawing(NamedTuple):
    """Shapes inside 0..width by 0..height."""

    width: float
    height: float
    shapes: list[Markup]

    @property
    def fits(self) -> bool:
        return self.width <= MOST_WIDTH and self.height <= MOST_HEIGHT

    def at(self, x: float, y: float) -> Markup:
        return element("g", *self.shapes, transform=f"translate({x:.1f} {y:.1f})")


def element(tag: str, *content: str, **attributes: object) -> Markup:
    """An underscore in an attribute's name stands for a hyphen, and None leaves the attribute out."""
    written = Markup().join(
        Markup(' {}="{}"').format(
            name.replace("_", "-"), round(value, 1) if isinstance(value, float) else value
        )
        for name, value in attributes.items()
        if value is not None
    )
    if not content:
        return Markup("<{}{}/>").format(tag, written)
    return Markup("<{0}{1}>{2}</{0}>").format(tag, written, Markup().join(content))


def picture(drawing: Drawing, description: str) -> Markup:
    """A whole SVG, which also stands alone as a file."""
    width, height = round(drawing.width + 2 * MARGIN), round(drawing.height + 2 * MARGIN)
    return element(
        "svg",
        element("rect", width=width, height=height, fill=PAPER),
        drawing.at(MARGIN, MARGIN),
        xmlns="http://www.w3.org/2000/svg",
        viewBox=f"0 0 {width} {height}",
        width=width,
        height=height,
        role="img",
        aria_label=printable(description),
        font_family="Helvetica, Arial, sans-serif",
    )


def shortened(words: str, most: int) -> str:
    """Cut in the middle, since the members of a family differ at the end."""
    words = printable(words)
    return words if len(words) <= most else f"{words[: most - most // 3 - 1]}…{words[-(most // 3) :]}"


def text_width(words: str, size: float = 12) -> float:
    """An estimate: the reader's fonts are not known."""
    return size * sum(
        0.3 if c in "iljtf.,:[]() " else 1 if c > "⺀" else 0.7 if c.isupper() else 0.58 for c in words
    )


def text(
    place: Point, words: str, anchor: str = "middle", size: float = 12, color: str = INK, **style: object
) -> Markup:
    """One line, centred in height on its place."""
    x, y = place
    return element(
        "text",
        printable(words),
        x=x,
        y=y + 0.35 * size,
        text_anchor=anchor,
        font_size=size,
        fill=color,
        **style,
    )


def outlined_text(
    place: Point, words: str, anchor: str = "middle", size: float = 12, color: str = INK
) -> Markup:
    """Text that stays readable over lines."""
    return text(
        place,
        words,
        anchor,
        size,
        color,
        stroke=PAPER,
        stroke_width=3.5,
        paint_order="stroke",
        stroke_linejoin="round",
    )


def line(points: Iterable[Point], color: str = MUTED, width: float = 1.3, dashed: bool = False) -> Markup:
    return element(
        "polyline",
        points=" ".join(f"{x:.1f},{y:.1f}" for x, y in points),
        fill="none",
        stroke=color,
        stroke_width=width,
        stroke_linejoin="round",
        stroke_dasharray="5 4" if dashed else None,
    )


def circle(place: Point, radius: float, fill: str, color: str = INK) -> Markup:
    return element("circle", cx=place[0], cy=place[1], r=radius, fill=fill, stroke=color, stroke_width=1.5)


def rectangle(
    corner: Point, width: float, height: float, fill: str, color: str = "none", **style: object
) -> Markup:
    return element(
        "rect", x=corner[0], y=corner[1], width=width, height=height, fill=fill, stroke=color, **style
    )


def with_tip(tip: str, *shapes: Markup) -> Markup:
    """Shapes that show a text under the pointer."""
    return element("g", element("title", printable(tip)), *shapes)
