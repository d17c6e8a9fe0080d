"""What the files define, and what a name means in each fault tree and component."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter

from relc.formats.openpsa.document import Element
from relc.grammar.mistakes import spelling_hint

EVENTS = ("gate", "basic-event", "house-event")

_DATA = {"define-basic-event", "define-house-event", "define-parameter"}
_IN_TREE = _DATA | {"define-gate", "define-component", "define-CCF-group", "define-substitution"}
_AT_TOP = (_IN_TREE - {"define-component"}) | {
    "model-data",
    "define-fault-tree",
    "define-event-tree",
    "define-initiating-event",
    "define-rule",
}
_CONTENTS = {
    "opsa-mef": _AT_TOP,
    "model-data": _DATA,
    "define-fault-tree": _IN_TREE,
    "define-component": _IN_TREE,
}


@dataclass(eq=False, slots=True)
class Definition:
    """`kind` is the tag that refers to it, `name` its full path if private, `scope` its container's path."""

    kind: str
    name: str
    scope: str
    element: Element

    @property
    def is_member(self) -> bool:
        """A basic event that a common-cause group defines."""
        return self.element.tag == "basic-event"


class Definitions:
    def __init__(self, documents: Sequence[Element]) -> None:
        self.all: list[Definition] = []
        self.members: dict[Definition, list[Definition]] = {}
        self._by_path: dict[tuple[str, str], Definition] = {}
        self._by_name: dict[tuple[str, str], Definition] = {}
        for document in documents:
            self._collect(document, "", private=False)

    def of_kind(self, kind: str) -> list[Definition]:
        return [definition for definition in self.all if definition.kind == kind]

    def find(self, reference: Element, kinds: Sequence[str], scope: str, key: str = "name") -> Definition:
        """The container's own definition, else the public one, else that of a container further out."""
        name, space = reference.attributes[key], _name_space(kinds[0])
        candidates = [self._by_path.get((space, f"{scope}.{name}")), self._by_name.get((space, name))]
        while True:
            for candidate in candidates:
                if candidate is not None and candidate.kind in kinds:
                    return candidate
            if not scope and len(candidates) > 2:
                break
            scope = scope.rpartition(".")[0]
            candidates.append(self._by_path.get((space, _joined(scope, name))))
        wanted = "event" if len(kinds) > 1 else _words(kinds[0])
        if other := next(filter(None, candidates), None):
            raise reference.error(f"`{name}` is a {_words(other.kind)}, not a {wanted}")
        similar = [d.name for d in self.all if d.kind in kinds]
        private = next((known for known in similar if known.endswith(f".{name}")), None)
        hint = f"`{private}` is private: give its full name" if private else spelling_hint(name, similar)
        raise reference.error(f"there is no {wanted} named `{name}`", hint or "is a file missing?")

    def _collect(self, container: Element, scope: str, private: bool) -> None:
        for element in container.children:
            if element.tag not in _CONTENTS[container.tag]:
                raise element.misplaced_in(container)
            if element.tag == "model-data":
                self._collect(element, scope, private)
                continue
            hidden = _is_private(element, private)
            kind = element.tag.removeprefix("define-")
            definition = self._add(kind, element, scope, hidden or kind == "component")
            if element.tag in _CONTENTS:
                self._collect(element, _joined(scope, element.name), hidden)
            elif kind == "CCF-group":
                self._add_members(definition, hidden)
            elif kind == "event-tree":
                self._add_tree_parts(element)

    def _add_members(self, group: Definition, private: bool) -> None:
        members = group.element.arguments(3)[0]
        if members.tag != "members":
            raise members.misplaced("`<members>`")
        for member in members.children:
            if member.tag != "basic-event":
                raise member.misplaced("`<basic-event>`")
        self.members[group] = [self._add("basic-event", m, group.scope, private) for m in members.children]

    def _add_tree_parts(self, tree: Element) -> None:
        for element in tree.children:
            if element.tag in ("define-functional-event", "define-sequence", "define-branch"):
                kind = element.tag.removeprefix("define-")
                # Another tree may end in this tree's sequence, unless it has its own of that name.
                self._add(
                    kind, element, tree.name, kind != "sequence" or (kind, element.name) in self._by_name
                )
            elif element.tag != "initial-state":
                raise element.misplaced_in(tree)

    def _add(self, kind: str, element: Element, scope: str, private: bool) -> Definition:
        path, space = _joined(scope, element.name), _name_space(kind)
        definition = Definition(kind, path if private else element.name, scope, element)
        for table, key in ((self._by_path, path), (self._by_name, definition.name)):
            first = table.setdefault((space, key), definition)
            if first is not definition:
                in_group = first.is_member or definition.is_member
                raise element.error(
                    f"`{definition.name}` is defined twice, first at {first.element.span}",
                    "a common-cause group defines its members" if in_group else "",
                )
        self.all.append(definition)
        return definition


def dependency_order(
    definitions: Iterable[Definition], uses: Callable[[Definition], Iterable[Definition]]
) -> list[Definition]:
    """Each definition after those it uses."""
    try:
        return list(TopologicalSorter({d: list(uses(d)) for d in definitions}).static_order())
    except CycleError as error:
        cycle: list[Definition] = error.args[1][::-1]
        names = [definition.name for definition in cycle]
        shown = " -> ".join(names if len(names) < 14 else [*names[:6], "...", *names[-6:]])
        raise cycle[0].element.error(
            f"the {_words(cycle[0].kind)} `{names[0]}` is defined by a cycle: {shown}"
        ) from None


def _is_private(element: Element, inherited: bool) -> bool:
    role = element.attributes.get("role")
    if role not in (None, "public", "private"):
        raise element.error(f"a role is `public` or `private`, not `{role}`")
    return inherited if role is None else role == "private"


def _name_space(kind: str) -> str:
    return "event" if kind in EVENTS else kind


def _joined(scope: str, name: str) -> str:
    return f"{scope}.{name}" if scope else name


def _words(kind: str) -> str:
    return kind.replace("-", " ")
