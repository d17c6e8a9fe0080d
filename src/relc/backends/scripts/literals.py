"""Writes a model's IR as Python statements that build it again. Users' text appears only through repr."""

from __future__ import annotations

import base64
import math
import re
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import MISSING, fields, is_dataclass, replace
from typing import Any

import numpy as np

from relc.ir.expressions import Expression, node
from relc.ir.model import Model
from relc.ir.operators.arithmetic import Constant, Variable
from relc.ir.source import Source, Span
from relc.runtime.text import printable

LINE_WIDTH = 100
LARGEST_LISTED_ARRAY = 2000
# Marks where a line may break. repr never leaves this character in a string.
BREAK = "\x1f"


def unpack_array(dtype: str, shape: tuple[int, ...], packed: str) -> Any:
    """A large array, from compressed text."""
    return np.frombuffer(zlib.decompress(base64.b64decode(packed)), dtype).reshape(shape).copy()


def source_comment(span: Span | None) -> str:
    """A one-line comment with the line of the model that something comes from."""
    if span is None:
        return "# from the compiler"
    text = printable(span.source.line_text(span.line).strip()[:200])
    shown = text if len(text) < 70 else text[:67] + "..."
    return f"# line {span.line} of {printable(span.source.name)}: {shown}"


def wrap(text: str, indent: str) -> list[str]:
    lines = [indent]
    for piece in text.split(BREAK):
        if len(lines[-1]) + len(piece) > LINE_WIDTH and lines[-1].strip():
            lines[-1] = lines[-1].rstrip()
            lines.append(indent + "    ")
        lines[-1] += piece
    return lines


def _has_identity(value: object) -> bool:
    """Whether a value gets a statement of its own, since others may share it."""
    if isinstance(value, Expression):
        return not isinstance(value.operator, Constant)
    return is_dataclass(value) and type(value).__eq__ is object.__eq__


def _field_values(value: Any) -> dict[str, Any]:
    """A dataclass's arguments, without those at their default."""
    given = {}
    for each in fields(value):
        if each.init:
            current = getattr(value, each.name)
            is_default = (
                each.default is not MISSING
                and type(current) is type(each.default)
                and current == each.default
            )
            if not is_default:
                given[each.name] = current
    return given


def _contents(value: Any) -> list[Any]:
    if isinstance(value, Expression):
        return [value.operator, *value.arguments]
    if is_dataclass(value):
        return list(_field_values(value).values())
    if isinstance(value, Mapping):
        return [*value, *value.values()]
    return list(value) if isinstance(value, tuple | list | set | frozenset) else []


def _shared_inside(value: Any) -> Iterator[Any]:
    for inner in _contents(value):
        if _has_identity(inner):
            yield inner
        elif not isinstance(inner, float | int | str):
            yield from _shared_inside(inner)


class ModelWriter:
    def __init__(self) -> None:
        self.lines: list[str] = []
        # The module of every name that the statements use.
        self.imports: dict[str, str] = {}
        self._names: dict[int, str] = {}
        self._taken: set[str] = set()

    def write(self, model: Model) -> None:
        """The body of a function that returns the model."""
        listed: dict[str, tuple[Any, ...]] = {
            "decisions": model.decisions,
            "fixed": model.fixed,
            "requirements": model.requirements,
            "reports": model.reports,
        }
        rest = replace(model, blocks={}, warnings=(), **dict.fromkeys(listed, ()))  # type: ignore[arg-type]
        for name, members in listed.items():
            if members:
                self.lines += ["", f"    {name} = []"]
            span = None
            for member in members:
                if member.span != span:
                    span = member.span
                    self._declare_all(span)
                    self.lines.append(f"    {source_comment(span)}")
                self._statement(f"{name}.append({BREAK}{{}})", member)
        self.lines += ["", f"    {source_comment(model.objective.span)}"] if model.objective else [""]
        self._declare_all(rest)
        arguments = [
            f"{name}={self._literal(value)}"
            for name, value in _field_values(rest).items()
            if name != "blocks"
        ]
        arguments += [f"{name}=tuple({name})" for name, members in listed.items() if members]
        self.lines += wrap(f"return {self._call(Model, arguments)}", "    ")

    def _statement(self, form: str, value: Any) -> None:
        self._declare_all(value)
        self.lines += wrap(form.format(self._literal(value)), "    ")

    def _declare_all(self, root: Any) -> None:
        stack = [(inner, False) for inner in reversed(list(_shared_inside(root)))]
        while stack:
            value, ready = stack.pop()
            if id(value) in self._names:
                continue
            if ready:
                text = self._construction(value)
                self._names[id(value)] = name = self._new_name(value)
                self.lines += wrap(f"{name} = {text}", "    ")
            else:
                stack.append((value, True))
                stack += [(inner, False) for inner in reversed(list(_shared_inside(value)))]

    def _new_name(self, value: Any) -> str:
        operator = value.operator if isinstance(value, Expression) else value
        if isinstance(operator, Variable):
            # The prefix keeps a decision from hiding anything of the script's.
            name = "x_" + re.sub(r"[^A-Za-z0-9]+", "_", operator.name).strip("_")[:40]
            name += f"_{len(self._names)}" * (name in self._taken)
        else:
            name = f"{re.sub('(?<=.)(?=[A-Z])', '_', type(operator).__name__).lower()}_{len(self._names)}"
        while name in self._taken:
            name += "_"
        self._taken.add(name)
        return name

    def _use(self, module: str, name: str) -> str:
        alias = name
        while self.imports.setdefault(alias, f"{module}:{name}") != f"{module}:{name}":
            alias += "_"
        return alias

    def _call(self, function: Any, arguments: list[str]) -> str:
        return f"{self._use(function.__module__, function.__name__)}({BREAK}{f', {BREAK}'.join(arguments)})"

    def _construction(self, value: Any) -> str:
        if isinstance(value, Expression):
            return self._call(node, [self._literal(part) for part in (value.operator, *value.arguments)])
        if isinstance(value, Source):
            text = BREAK.join(map(repr, value.text.splitlines(keepends=True) or [""]))
            return self._call(Source, [repr(value.name), text.replace(BREAK, " " * LINE_WIDTH + BREAK)])
        return self._call(
            type(value), [f"{name}={self._literal(inner)}" for name, inner in _field_values(value).items()]
        )

    def _joined(self, values: Any) -> str:
        return f", {BREAK}".join([self._literal(value) for value in values])

    def _literal(self, value: Any) -> str:
        if isinstance(value, np.generic):
            value = value.item()
        if isinstance(value, float):
            return repr(float(value)) if math.isfinite(value) else f'float("{float(value)}")'
        if value is None or isinstance(value, int | str | bytes):
            return repr(value)
        if id(value) in self._names:
            return self._names[id(value)]
        if isinstance(value, Expression) and isinstance(value.operator, Constant):
            number, rest = value.operator.number, value.operator.rest
            name, arguments = ("constant", [number]) if rest is None else ("chance", [number, rest])
            return f"{self._use('relc.ir.build', name)}({', '.join(map(self._literal, arguments))})"
        if is_dataclass(value):
            return self._construction(value)
        if isinstance(value, np.ndarray):
            return self._array(value)
        if isinstance(value, Mapping):
            pairs = [f"{self._literal(key)}: {self._literal(inner)}" for key, inner in value.items()]
            return "{" + f", {BREAK}".join(pairs) + "}"
        if isinstance(value, tuple) and hasattr(value, "_fields"):
            return self._call(type(value), [self._literal(inner) for inner in value])
        if isinstance(value, tuple):
            return f"({self._joined(value)}{',' * (len(value) == 1)})"
        if isinstance(value, list):
            return f"[{self._joined(value)}]"
        if isinstance(value, set | frozenset):
            return f"{type(value).__name__}([{self._joined(value)}])"
        raise TypeError(f"the IR holds a {type(value).__name__}, which is not plain data")

    def _array(self, array: Any) -> str:
        if array.size <= LARGEST_LISTED_ARRAY:
            shape = "" if array.ndim == 1 else f".reshape({array.shape})"
            return f"np.array([{self._joined(array.ravel().tolist())}], {BREAK}{array.dtype.name!r}){shape}"
        packed = base64.b64encode(zlib.compress(np.ascontiguousarray(array).tobytes(), 3)).decode()
        pieces = BREAK.join(repr(packed[start : start + 88]) for start in range(0, len(packed), 88))
        return self._call(unpack_array, [repr(array.dtype.str), repr(array.shape), pieces])
