"""Decides where lines break and how far each is indented.

The author's breaks stay, and more are added where a line is too long. An indentation depends only on the
breaks before it, so a second run finds nothing to change.
"""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from heapq import heappop, heappush
from itertools import accumulate, pairwise

from relc.grammar import syntax
from relc.grammar.formatter_words import Construct, Gap, Word

WIDTH = 100
INDENT = 2
# Deeper nesting than this stays at one level, so that the text does not grow with the square of the depth.
MOST_INDENT = 60
# Items up to this long share lines; longer ones get a line each.
SHORT_ITEM = 32

_BRACKETED = (syntax.Call, syntax.Items, syntax.Record, syntax.Event, syntax.Choice)


def _written_breaks(words: list[Word]) -> set[int]:
    breaks = set()
    for place, word in enumerate(words):
        if word.comments or word.gap is Gap.STATEMENT:
            breaks.add(place)
        elif not word.line_ends_before:
            continue
        elif word.gap is not Gap.FIXED:
            breaks.add(place)
        elif word.text == ",":
            breaks.add(place + 1)
        elif words[place - 1].gap in (Gap.OPERATOR, Gap.CLAUSE) and words[place - 1].starts is None:
            # An operator or `else` at the end of a line moves to the start of the next.
            breaks.add(place - 1)
    for place in list(breaks):
        if words[place].gap in (Gap.OPEN, Gap.CLOSE):
            breaks.update(_inside_brackets(words[place].construct))
    return breaks


def _inside_brackets(construct: Construct) -> tuple[int, int]:
    assert construct.opener is not None and construct.closer is not None
    return construct.opener + 1, construct.closer


def _hugs_its_contents(node: syntax.Node) -> bool:
    """Brackets that are best left on the line of what they hold, as in `cutsets([` and `x[i]`."""
    if isinstance(node, syntax.Call) and len(node.arguments) == 1:
        return isinstance(node.arguments[0], syntax.Items | syntax.Record)
    return isinstance(node, syntax.Index)


class _Layout:
    def __init__(self, words: list[Word]) -> None:
        self.words = words
        self.ends = list(accumulate(len(word.text) + word.spaced for word in words))
        self.coming = sorted(_written_breaks(words))
        self.starts: dict[int, int] = {}
        # The indentation of the line that each word is on.
        self.indents: list[int] = []

    def length(self, start: int, stop: int) -> int:
        return self.ends[stop - 1] - self.ends[start] + len(self.words[start].text)

    def indentation(self, place: int, current: int) -> int:
        """For a line that starts at `place`, where the words not yet placed are on a line at `current`."""
        word, construct = self.words[place], self.words[place].construct
        if word.gap is Gap.STATEMENT:
            return 0
        anchor, step = construct.first, INDENT
        if construct.opener is not None and construct.opener < place <= construct.last:
            anchor = construct.opener
            step = 0 if word.gap is Gap.CLOSE else INDENT
        elif anchor in self.starts:
            in_parentheses = isinstance(self.words[anchor].construct.node, syntax.Group)
            if word.gap is Gap.CLAUSE or word.text == "then" or (word.gap is Gap.OPERATOR and in_parentheses):
                step = 0
        return min((self.indents[anchor] if anchor < len(self.indents) else current) + step, MOST_INDENT)

    def rank(self, place: int, overflow: int, stop: int, indent: int) -> tuple[bool, bool, int, int, int]:
        """Lower is better: the outermost construct that runs past the margin, as late as it can break."""
        word, construct = self.words[place], self.words[place].construct
        reluctant = word.gap is Gap.OPEN and _hugs_its_contents(construct.node)
        if word.gap is Gap.VALUE and not isinstance(word.starts, syntax.Conditional):
            end = min(stop, construct.last + 1)
            fits = self.indentation(place, indent) + self.length(place, end) <= WIDTH
            reluctant = not fits or isinstance(word.starts, _BRACKETED)
        order = 0 if word.gap is Gap.OPEN else 2 if word.gap is Gap.VALUE else 1
        last = _inside_brackets(construct)[1] if word.gap in (Gap.OPEN, Gap.ITEM) else construct.last
        return last < overflow, reluctant, construct.depth, order, -place

    def choose_break(self, start: int, stop: int, indent: int) -> int | None:
        margin = self.ends[start] - len(self.words[start].text) + WIDTH - indent
        overflow = bisect_right(self.ends, margin, start, stop)
        if overflow == stop:
            return None
        open_gaps = (place for place in range(start + 1, stop) if self.words[place].gap is not Gap.FIXED)
        candidates: list[int] = []
        for place in open_gaps:
            if place > overflow and candidates:
                break
            # A closing bracket gets its own line only together with the break after its opening one.
            if self.words[place].gap is not Gap.CLOSE:
                candidates.append(place)
        return min(candidates, key=lambda place: self.rank(place, overflow, stop, indent), default=None)

    def breaks_with(self, place: int, start: int, stop: int, indent: int) -> list[int]:
        """A chosen break, and the others of its construct that go with it."""
        gap, construct = self.words[place].gap, self.words[place].construct
        if gap in (Gap.OPERATOR, Gap.VALUE, Gap.ITEM):
            return [place]
        separators = construct.separators
        on_line = separators[bisect_right(separators, start) : bisect_left(separators, stop)]
        if gap is Gap.CLAUSE:
            return on_line
        first, closer = _inside_brackets(construct)
        end = min(closer, stop)
        if self.words[first - 1].text != "{":
            fits = self.indentation(first, indent) + self.length(first, end) <= WIDTH
            if fits or all(self.length(*item) <= SHORT_ITEM for item in pairwise([first, *on_line, end])):
                on_line = []
        return [first, *on_line, closer]

    def place_lines(self) -> dict[int, int]:
        while self.coming:
            start = heappop(self.coming)
            while self.coming and self.coming[0] == start:
                heappop(self.coming)
            indent = self.starts[start] = self.indentation(start, 0)
            if not self.coming:
                break
            while (place := self.choose_break(start, self.coming[0], indent)) is not None:
                for each in self.breaks_with(place, start, self.coming[0], indent):
                    heappush(self.coming, each)
            self.indents += [indent] * (self.coming[0] - start)
        return self.starts


def line_starts(words: list[Word]) -> dict[int, int]:
    """The indentation of each word that starts a line, by its place and in order."""
    return _Layout(words).place_lines()
