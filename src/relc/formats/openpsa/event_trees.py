"""Event trees, walked from each initiating event to find what every path to a sequence collects."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from relc.compiler.limits import MAX_EVENT_TREE_STEPS
from relc.formats.openpsa.definitions import Definition, Definitions, dependency_order
from relc.formats.openpsa.document import Element
from relc.formats.openpsa.expressions import Context, Expressions
from relc.formats.openpsa.formulas import Formulas, Settings
from relc.formats.openpsa.text import Text

_ENDS = ("fork", "sequence", "branch")


@dataclass(frozen=True)
class TreePath:
    """What a walk has met so far."""

    context: Context
    settings: Settings = field(default_factory=dict)
    formulas: tuple[Text, ...] = ()
    factors: tuple[Text, ...] = ()
    sequence: Definition | None = None


class _Agenda(NamedTuple):
    """The elements still to run on a path, as a list whose tail the paths of a fork share."""

    element: Element
    rest: _Agenda | None


def _before(elements: Sequence[Element], rest: _Agenda | None) -> _Agenda | None:
    for element in reversed(elements):
        rest = _Agenda(element, rest)
    return rest


def house_state(holder: Element) -> bool:
    [constant] = holder.arguments(1)
    if constant.tag not in ("constant", "bool"):
        raise constant.misplaced("`<constant>`")
    return constant.truth()


class EventTrees:
    def __init__(self, definitions: Definitions, formulas: Formulas, expressions: Expressions) -> None:
        self._definitions = definitions
        self._formulas = formulas
        self._expressions = expressions
        self._targets: dict[Element, Definition] = {}
        self._steps = 0
        # Every part is checked, whether or not a walk reaches it.
        kinds = ("event-tree", "branch", "sequence", "rule", "functional-event")
        dependency_order([d for d in definitions.all if d.kind in kinds], self._check)

    def sequences(self, initiator: Definition) -> dict[str, list[TreePath]]:
        """The paths to each sequence that the initiating event reaches, in the order met."""
        initiator.element.arguments(0)
        if "event-tree" not in initiator.element.attributes:
            return {}
        tree = self._definitions.find(initiator.element, ("event-tree",), "", key="event-tree")
        start = TreePath(Context(initiator=initiator.name))
        pending = [(start, _before(_initial_state(tree).children, None))]
        found: dict[str, list[TreePath]] = {}
        while pending:
            path, agenda = pending.pop()
            if agenda is None:
                assert path.sequence is not None
                found.setdefault(path.sequence.element.name, []).append(path)
                self._steps += len(path.formulas) + len(path.factors)
            else:
                pending.extend(reversed(self._step(path, *agenda)))
            self._steps += 1
            if self._steps > MAX_EVENT_TREE_STEPS:
                raise initiator.element.error(
                    f"the event trees take more than the limit of {MAX_EVENT_TREE_STEPS:,} steps"
                )
        return found

    def _step(
        self, path: TreePath, element: Element, rest: _Agenda | None
    ) -> list[tuple[TreePath, _Agenda | None]]:
        tag, inner = element.tag, []
        if tag == "fork":
            name = element.attributes["functional-event"]
            if name in path.context.states:
                raise element.error(f"a path forks twice on `{name}`")
            return [(_in_state(path, name, way), _before(way.children, rest)) for way in element.children]
        if tag == "event-tree":
            return [self._follow_link(path, element, rest)]
        if tag == "collect-formula":
            path = replace(path, formulas=(*path.formulas, self._formulas.write(element, "", path.settings)))
        elif tag == "collect-expression":
            term = self._expressions.term(element.children[0], path.context)
            if term.value < 0:
                raise element.error(f"this collects {term.value:g}, but cannot be negative")
            path = replace(path, factors=(*path.factors, term.number))
        elif tag == "set-house-event":
            path = replace(path, settings={**path.settings, self._targets[element]: house_state(element)})
        elif tag == "if":
            holds = self._expressions.decides(element.children[0], path.context)
            inner = element.children[1:2] if holds else element.children[2:]
        elif tag == "block":
            inner = element.children
        else:
            target = self._targets[element]
            inner = target.element.children
            path = replace(path, sequence=target) if tag == "sequence" else path
        return [(path, _before(inner, rest))]

    def _follow_link(
        self, path: TreePath, link: Element, rest: _Agenda | None
    ) -> tuple[TreePath, _Agenda | None]:
        if path.sequence is None or rest is not None:
            raise link.error("a link to an event tree must be the last instruction of a sequence")
        tree = self._targets[link]
        linked = replace(path, context=replace(path.context, states={}), sequence=None)
        return linked, _before(_initial_state(tree).children, None)

    def _check(self, definition: Definition) -> list[Definition]:
        """Check the form of a definition, and list the branches, sequences, rules and trees that it uses."""
        element = definition.element
        if definition.kind == "event-tree":
            return list(self._check_branch(_initial_state(definition), definition.name))
        if definition.kind == "branch":
            return list(self._check_branch(element, definition.scope))
        if definition.kind == "functional-event":
            element.arguments(0)
        return list(self._check_instructions(element.children))

    def _check_branch(self, branch: Element, tree: str) -> Iterator[Definition]:
        if not branch.children or branch.children[-1].tag not in _ENDS:
            raise branch.error(f"`<{branch.tag}>` must end in `<fork>`, `<sequence>` or `<branch>`")
        *instructions, end = branch.children
        yield from self._check_instructions(instructions)
        if end.tag != "fork":
            yield self._resolve(end, end.tag, tree)
            return
        self._definitions.find(end, ("functional-event",), tree, key="functional-event")
        states = set()
        for way in end.arguments():
            if way.tag != "path":
                raise way.misplaced("`<path>`")
            if way.attributes["state"] in states:
                raise way.error(f"this fork already has a path for the state `{way.attributes['state']}`")
            states.add(way.attributes["state"])
            yield from self._check_branch(way, tree)

    def _check_instructions(self, instructions: Sequence[Element]) -> Iterator[Definition]:
        # Of an expression only the form can be checked here, as its value may depend on the path.
        anywhere = Context(initiator="", is_live=False)
        for element in instructions:
            if element.tag in ("rule", "event-tree"):
                yield self._resolve(element, element.tag, "")
            elif element.tag == "block":
                yield from self._check_instructions(element.children)
            elif element.tag == "if":
                self._expressions.term(element.arguments(2, 3)[0], anywhere)
                yield from self._check_instructions(element.children[1:])
            elif element.tag == "collect-expression":
                self._expressions.term(element.arguments(1)[0], anywhere)
            elif element.tag == "collect-formula":
                self._formulas.events_in(element, "")
            elif element.tag == "set-house-event":
                if (direction := element.attributes.get("direction", "forward")) != "forward":
                    raise element.error(f'`direction="{direction}"` is not supported')
                self._resolve(element, "house-event", "")
                house_state(element)
            else:
                raise element.misplaced("an instruction such as `<collect-formula>`")

    def _resolve(self, reference: Element, kind: str, scope: str) -> Definition:
        self._targets[reference] = self._definitions.find(reference, (kind,), scope)
        return self._targets[reference]


def _in_state(path: TreePath, functional_event: str, way: Element) -> TreePath:
    states = {**path.context.states, functional_event: way.attributes["state"]}
    return replace(path, context=replace(path.context, states=states))


def _initial_state(tree: Definition) -> Element:
    found = [child for child in tree.element.children if child.tag == "initial-state"]
    if len(found) != 1:
        raise tree.element.error(f"the event tree `{tree.name}` needs exactly one `<initial-state>`")
    return found[0]
