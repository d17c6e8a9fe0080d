"""Formats .rel text. Only white space changes, and the result is parsed again to make sure of it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby, pairwise

from relc.grammar import syntax
from relc.grammar.formatter_breaks import INDENT, WIDTH, line_starts
from relc.grammar.formatter_words import Gap, Word, read_words
from relc.ir.source import RelError, Source

# Neighbouring lines are aligned only if none needs more padding than this.
MOST_PADDING = 24


@dataclass(slots=True)
class _Line:
    text: str
    comment: str = ""
    # Where the record starts, on the line of a single component.
    brace: int = 0


def format_source(source: Source) -> str:
    words = read_words(source)
    lines = _lines(words)
    _align_components(lines)
    text = "".join(f"{line}\n" for line in _with_comments(lines))
    if text != source.text and not _reads_the_same(words, Source(source.name, text)):
        raise RelError(
            f"`{source.name}` cannot be formatted without changing its meaning",
            hint="a keyword used as a name may read differently on another line; rename it",
        )
    return text


def _reads_the_same(words: list[Word], formatted: Source) -> bool:
    def meaning(word: Word) -> object:
        comments = [comment.text for comment in word.comments]
        return word.text, word.gap, type(word.construct.node), word.construct.depth, comments

    try:
        again = read_words(formatted)
    except RelError:
        return False
    return len(words) == len(again) and all(meaning(old) == meaning(new) for old, new in zip(words, again))


def _lines(words: list[Word]) -> list[_Line]:
    starts = line_starts(words)
    lines: list[_Line] = []
    for start, stop in pairwise([*starts, len(words)]):
        word = words[start]
        _add_comments(lines, word, starts[start])
        if word.text:
            rest = "".join(" " * each.spaced + each.text for each in words[start + 1 : stop])
            text = " " * starts[start] + word.text + rest
            lines.append(_Line(text, brace=text.find("{") if _is_single_component(words, start, stop) else 0))
    return lines


def _add_comments(lines: list[_Line], word: Word, indent: int) -> None:
    """The comments before a word, and blank lines: one at most, and none next to a bracket."""
    blank_allowed = bool(lines) and word.gap is not Gap.OPEN
    margin = " " * (indent + INDENT if word.gap is Gap.CLOSE else indent)
    for comment in word.comments:
        if lines and not comment.line_ends_before:
            lines[-1].comment = comment.text
            continue
        if blank_allowed and comment.line_ends_before > 1:
            lines.append(_Line(""))
        lines.append(_Line(margin + comment.text))
        blank_allowed = True
    if blank_allowed and word.line_ends_before > 1 and word.text and word.gap in (Gap.STATEMENT, Gap.ITEM):
        lines.append(_Line(""))


def _is_single_component(words: list[Word], start: int, stop: int) -> bool:
    whole = words[start].gap is Gap.STATEMENT and words[stop].gap is Gap.STATEMENT
    return (
        whole
        and isinstance(words[start + 1].construct.node, syntax.Component)
        and words[start + 2].text == "{"
    )


def _align_components(lines: list[_Line]) -> None:
    for aligned, group in groupby(lines, key=lambda line: line.brace > 0):
        run = list(group)
        column = max(line.brace for line in run)
        if aligned and all(column - line.brace <= min(MOST_PADDING, WIDTH - len(line.text)) for line in run):
            for line in run:
                line.text = line.text[: line.brace].ljust(column) + line.text[line.brace :]


def _with_comments(lines: list[_Line]) -> Iterator[str]:
    for commented, group in groupby(lines, key=lambda line: bool(line.comment)):
        run = list(group)
        column = max(len(line.text) for line in run)
        if any(
            column - len(line.text) > MOST_PADDING or column + 2 + len(line.comment) > WIDTH for line in run
        ):
            column = 0
        yield from (f"{line.text.ljust(column)}  {line.comment}" if commented else line.text for line in run)
