"""Gates and other Boolean formulas over events."""

from __future__ import annotations

from collections.abc import Mapping

from relc.compiler.limits import MAX_EVENT_TREE_STEPS
from relc.formats.openpsa.definitions import EVENTS, Definition, Definitions, dependency_order
from relc.formats.openpsa.document import Element
from relc.formats.openpsa.text import Binding, Names, Text, called, joined, negated, quoted, truth

# The house events that an event tree has set, with their states.
Settings = Mapping[Definition, bool]

_REFERENCES = ("event", *EVENTS)
_CONNECTIVES = ("and", "or", "not", "xor", "iff", "nand", "nor", "imply", "null", "atleast", "cardinality")
_ARGUMENT_COUNTS = {"not": (1,), "null": (1,), "imply": (2,)}


class Formulas:
    def __init__(self, definitions: Definitions, names: Names) -> None:
        self._definitions = definitions
        self._names = names
        self._targets: dict[Element, Definition] = {}
        # Declarations that the formulas written so far rely on.
        self.auxiliary: list[str] = []
        gates = definitions.of_kind("gate")
        self._uses = {gate: self.events_in(gate.element, gate.scope) for gate in gates}
        self._houses: dict[Definition, frozenset[Definition]] = {}
        for event in dependency_order(gates, self._uses.__getitem__):
            below = [self._houses[used] for used in self._uses.get(event, ()) if self._houses[used]]
            self._houses[event] = frozenset([event] if event.kind == "house-event" else ()).union(*below)
        # A gate that only other fault trees use is still a top gate of its own.
        used = {event for gate in gates for event in self._uses[gate] if _tree(event) == _tree(gate)}
        self.top_gates = [gate for gate in gates if gate not in used]
        self._copies: dict[tuple[Definition, frozenset[tuple[Definition, bool]]], str] = {}

    def events_in(self, holder: Element, scope: str) -> list[Definition]:
        """The events that the one formula inside `holder` names."""
        holder.arguments(1)
        events = []
        for element in holder.descendants():
            if element.tag in _REFERENCES:
                events.append(self._resolve(element, scope))
            elif element.tag not in _CONNECTIVES and element.tag != "constant":
                raise element.misplaced("an event or a gate such as `<or>`")
        return events

    def write(self, holder: Element, scope: str, settings: Settings) -> Text:
        """The formula inside `holder`. Gates under it that the settings change are written again."""
        if settings:
            self._copy_gates(self.events_in(holder, scope), settings)
        return self._formula(holder.children[0], settings)

    def _resolve(self, reference: Element, scope: str) -> Definition:
        if reference not in self._targets:
            kind = reference.attributes.get("type", reference.tag)
            if kind not in _REFERENCES:
                raise reference.error(f"`{kind}` is not a type of event", f"expected {', '.join(EVENTS)}")
            event = self._definitions.find(reference, EVENTS if kind == "event" else (kind,), scope)
            if event.kind == "basic-event" and not event.is_member and not event.element.children:
                raise event.element.error(f"the basic event `{event.name}` has no probability")
            self._targets[reference] = event
        return self._targets[reference]

    def _relevant(self, gate: Definition, settings: Settings) -> frozenset[tuple[Definition, bool]]:
        return frozenset(item for item in settings.items() if item[0] in self._houses[gate])

    def _copy_gates(self, events: list[Definition], settings: Settings) -> None:
        pending, copied = list(events), []
        while pending:
            gate = pending.pop()
            relevant = self._relevant(gate, settings) if gate.kind == "gate" else None
            if relevant and (gate, relevant) not in self._copies:
                if len(self._copies) > MAX_EVENT_TREE_STEPS:
                    raise gate.element.error(
                        f"house events give more than the limit of {MAX_EVENT_TREE_STEPS:,} variants of gates"
                    )
                name = self._copies[gate, relevant] = self._names.fresh(gate.name)
                states = ", ".join(sorted(f"{house.name} {truth(state).code}" for house, state in relevant))
                copied.append((gate, f"{name} {quoted(f'{gate.name} with {states}')}"))
                pending.extend(self._uses[gate])
        for gate, declared in copied:
            self.auxiliary.append(
                f"fault {declared} = {self._formula(gate.element.children[0], settings).code}"
            )

    def _event(self, event: Definition, settings: Settings) -> Text:
        if event in settings:
            return truth(settings[event])
        if settings and event.kind == "gate" and (relevant := self._relevant(event, settings)):
            return Text(self._copies[event, relevant])
        return Text(self._names[event])

    def _formula(self, element: Element, settings: Settings) -> Text:
        tag = element.tag
        if tag in _REFERENCES:
            return self._event(self._targets[element], settings)
        if tag == "constant":
            return truth(element.truth())
        inputs = [
            self._formula(child, settings) for child in element.arguments(*_ARGUMENT_COUNTS.get(tag, ()))
        ]
        if tag in ("and", "or", "null"):
            return joined(tag, Binding.LOGIC, inputs)
        if tag in ("nand", "nor", "not"):
            return negated(joined(tag[1:], Binding.LOGIC, inputs))
        if tag == "imply":
            return joined("or", Binding.LOGIC, [negated(inputs[0]), inputs[1]])
        self._refuse_repeats(element)
        if tag in ("xor", "iff"):
            odd = joined("xor", Binding.LOGIC, inputs)
            return negated(odd) if tag == "iff" and len(inputs) % 2 == 0 else odd
        return self._count(element, inputs)

    def _refuse_repeats(self, gate: Element) -> None:
        """Where inputs are counted, a repeat changes the result and is most likely a slip."""
        seen = set()
        for child in gate.children:
            if event := self._targets.get(child):
                if event in seen:
                    raise child.error(f"`{event.name}` is listed twice in this `<{gate.tag}>`")
                seen.add(event)

    def _count(self, element: Element, inputs: list[Text]) -> Text:
        least = element.whole_number("min")
        most = element.whole_number("max") if element.tag == "cardinality" else len(inputs)
        if least > len(inputs):
            raise element.error(f"`min` is {least}, but this `<{element.tag}>` has {len(inputs)} inputs")
        if least > most:
            raise element.error(f"`min` is {least}, which is above `max`")
        if least > 0 and most < len(inputs):
            inputs = [self._named(text) for text in inputs]
        sides = [called("at_least", [Text(str(least)), *inputs])] if least > 0 else []
        if most < len(inputs):
            sides.append(negated(called("at_least", [Text(str(most + 1)), *inputs])))
        return joined("and", Binding.LOGIC, sides or [truth(True)])

    def _named(self, formula: Text) -> Text:
        """A name for a formula that is needed twice, so that nesting cannot double the text at each level."""
        if " " not in formula.code:
            return formula
        name = self._names.fresh("input")
        self.auxiliary.append(f"fault {name} = {formula.code}")
        return Text(name)


def _tree(event: Definition) -> str:
    return event.scope.partition(".")[0]
