"""Numbers as they are written in table cells: either decimal mark, grouped digits, percentages."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable


class Numeral(float):
    """A number from a table. `text` is how it was written, which is what counts when it names something."""

    __slots__ = ("text",)
    text: str

    def __new__(cls, value: float, text: str = "") -> Numeral:
        numeral = super().__new__(cls, value)
        numeral.text = text or repr(float(value)).removesuffix(".0")
        return numeral


def _pattern(mark: str, separators: str) -> re.Pattern[str]:
    # A leading zero marks a name such as 007.
    whole = rf"0|[1-9]\d*|[1-9]\d{{0,2}}(?P<separator>[{separators}])\d{{3}}(?:(?P=separator)\d{{3}})*"
    return re.compile(
        rf"(?P<sign>[-+\u2212\u2013]?)(?=[{mark}]?\d)(?P<whole>{whole})?(?:[{mark}](?P<fraction>\d*))?"
        r"(?:[eE](?P<exponent>[-+\u2212]?\d{1,3}))?(?P<percent> ?%)?",
        re.ASCII,
    )


_PATTERNS = {".": _pattern(".", ", '\u2019"), ",": _pattern(",", ". '\u2019")}


def read_number(text: str, mark: str) -> float | None:
    """The number that `text` means where `mark` is the decimal mark, if it is one."""
    match = _PATTERNS[mark].fullmatch(text)
    if match is None:
        return None
    sign, whole, separator, fraction, exponent, percent = match.groups("")
    # Shifting the exponent keeps a percentage exact, where dividing by 100 would round twice.
    shift = int(exponent.replace("\u2212", "-") or 0) - (2 if percent else 0)
    value = float(f"{whole.replace(separator, '') or 0}.{fraction}e{shift}")
    if math.isinf(value):
        return None
    return value if sign in ("", "+") else 0.0 - value


def is_number(text: str) -> bool:
    return any(pattern.fullmatch(text) for pattern in _PATTERNS.values())


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks shown by the cells that can be read in only one way."""
    marks = set()
    for text in cells:
        for mark, other in (".,", ",."):
            if (
                mark not in marks
                and mark in text
                and _PATTERNS[mark].fullmatch(text)
                and not _PATTERNS[other].fullmatch(text)
            ):
                marks.add(mark)
    return marks
