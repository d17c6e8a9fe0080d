"""Parameters and the numerical expressions of basic events, common-cause groups and event trees."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise

from relc.compiler.limits import MAX_FILE_BYTES
from relc.formats.openpsa.definitions import Definition, Definitions, dependency_order
from relc.formats.openpsa.document import Element
from relc.formats.openpsa.operations import (
    CHAINS,
    COMPARISONS,
    DEVIATES,
    FUNCTIONS,
    LAWS,
    LIBRARY_FUNCTIONS,
    NOT_NEGATIVE,
    PROBABILITY,
    Range,
    Signature,
)
from relc.formats.openpsa.terms import Law, Term, boolean, chain, computed, function_of, number
from relc.formats.openpsa.text import MISSION_TIME, Binding, Names, Text, called, joined, negated, numeral

DEFAULT_MISSION_TIME = 8760.0

_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_TESTS = ("test-initiating-event", "test-functional-event")


@dataclass(frozen=True)
class Context:
    """Where an expression stands. On a path of an event tree, `initiator` and `states` say which."""

    scope: str = ""
    initiator: str | None = None
    states: Mapping[str, str] = field(default_factory=dict)
    # False in a branch that is not taken, where a value may be undefined.
    is_live: bool = True


class Expressions:
    def __init__(self, definitions: Definitions, names: Names) -> None:
        self._definitions = definitions
        self._names = names
        self.needs_library = False
        # Parameters that decide which way an event tree goes, and so are fixed by the translation.
        self.steering: set[Definition] = set()
        self.time_steers = False
        # Parameters that test the path of an event tree are absent: they are written out where used.
        self.parameters: dict[Definition, Term] = {}
        self._on_path: dict[tuple[Definition, str | None, tuple[tuple[str, str], ...]], Term] = {}
        self.path_parameters: list[str] = []
        parameters = definitions.of_kind("parameter")
        self._uses = {p: self._parameters_in(p.element, p.scope) for p in parameters}
        self._order = dependency_order(parameters, self._uses.__getitem__)
        for parameter in self._order:
            [body] = parameter.element.arguments(1)
            tests_path = any(element.tag in _TESTS for element in parameter.element.descendants())
            if not tests_path and all(used in self.parameters for used in self._uses[parameter]):
                self.parameters[parameter] = self.term(body, Context(parameter.scope))

    def term(self, element: Element, context: Context) -> Term:
        term = self._translate(element, context)
        if context.is_live and not isinstance(term, Law) and math.isnan(term.value):
            operands = [child for child in element.children if child.tag not in ("bin", "case")]
            values = ", ".join(f"{self.term(child, context).value:g}" for child in operands)
            raise element.error(f"`<{element.tag}>` of {values} is undefined or too large")
        return term

    def probability(self, element: Element, context: Context, subject: str) -> Term:
        term = self.term(element, context)
        if not isinstance(term, Law):
            _check(element, term, subject, PROBABILITY)
        return term

    def decides(self, element: Element, context: Context) -> bool:
        """The outcome of a condition, which from now on `--set` must not change."""
        holders = [(element, context.scope)]
        while holders:
            holder, scope = holders.pop()
            elements = [holder, *holder.descendants()]
            self.time_steers |= any(inner.tag == "system-mission-time" for inner in elements)
            found = {self._parameter(inner, scope) for inner in elements if inner.tag == "parameter"}
            holders.extend((parameter.element, parameter.scope) for parameter in found - self.steering)
            self.steering |= found
        return self.term(element, context).value != 0

    def _parameters_in(self, holder: Element, scope: str) -> list[Definition]:
        return [self._parameter(inner, scope) for inner in holder.descendants() if inner.tag == "parameter"]

    def _parameter(self, reference: Element, scope: str) -> Definition:
        parameter = self._definitions.find(reference, ("parameter",), scope)
        _check_unit(reference, parameter.element.attributes.get("unit"))
        return parameter

    def _translate(self, element: Element, context: Context) -> Term:
        tag = element.tag
        if tag in ("float", "int"):
            return number(_literal(element))
        if tag in ("bool", "constant"):
            return boolean(element.truth())
        if tag == "pi":
            return number(math.pi)
        if tag == "system-mission-time":
            _check_unit(element, "hours")
            return Term(Text(MISSION_TIME), DEFAULT_MISSION_TIME)
        if tag == "parameter":
            return self._reference(element, context)
        if tag in _TESTS:
            return self._test(element, context)
        if tag in ("ite", "switch"):
            return self._choice(element, context)
        if tag == "histogram":
            return self._histogram(element, context)
        if tag in LAWS:
            return self._law(element, context)
        if tag in DEVIATES:
            return _mean(element, self._checked(element, context, DEVIATES[tag]), context.is_live)
        if tag in ("not", "and", "or") or tag in COMPARISONS:
            return self._logic(element, context)
        return self._arithmetic(element, context)

    def _terms(self, element: Element, context: Context, *counts: int) -> list[Term]:
        return [self.term(child, context) for child in element.arguments(*counts)]

    def _reference(self, element: Element, context: Context) -> Term:
        parameter = self._parameter(element, context.scope)
        if parameter in self.parameters:
            return self.parameters[parameter].named(self._names[parameter])
        if context.initiator is None:
            raise element.error(f"`{parameter.name}` tests a path, so only an event tree can use it")
        path = (context.initiator, tuple(context.states.items()))
        needed, pending = set(), [parameter]
        while pending:
            current = pending.pop()
            if not (current in needed or current in self.parameters or (current, *path) in self._on_path):
                needed.add(current)
                pending.extend(self._uses[current])
        for current in filter(needed.__contains__, self._order if needed else ()):
            inner = replace(context, scope=current.scope, is_live=True)
            term, name = self.term(current.element.children[0], inner), self._names.fresh(current.name)
            self.path_parameters.append(f"let {name} = {term.text.code}")
            self._on_path[current, *path] = term.named(name)
        return self._on_path[parameter, *path]

    def _test(self, element: Element, context: Context) -> Term:
        if context.initiator is None:
            raise element.error(f"`<{element.tag}>` is supported only in the instructions of an event tree")
        if element.tag == "test-initiating-event":
            return boolean(element.name == context.initiator)
        return boolean(context.states.get(element.name) == element.attributes["state"])

    def _arithmetic(self, element: Element, context: Context) -> Term:
        tag = element.tag
        self.needs_library |= tag in LIBRARY_FUNCTIONS or tag == "mod"
        if tag in CHAINS:
            return chain(tag, *self._terms(element, context, *([2] if tag == "pow" else [])))
        if tag in FUNCTIONS:
            return function_of(tag, *self._terms(element, context, 1))
        if tag == "neg":
            [term] = self._terms(element, context, 1)
            return Term(Text(f"-{term.number.inside(Binding.POWER)}", Binding.SIGN), -term.value)
        if tag == "mod":
            terms = self._terms(element, context, 2)
            value = computed(lambda a, b: math.fmod(int(a), int(b)), terms)
            return Term(called("remainder", [term.number for term in terms]), value)
        if tag not in ("min", "max", "mean"):
            raise element.misplaced("a number or an expression")
        terms = self._terms(element, context)
        if tag == "mean":
            return chain("div", chain("add", *terms), number(len(terms)))
        extreme = computed(lambda *values: min(values) if tag == "min" else max(values), terms)
        return Term(called(tag, [term.number for term in terms]), extreme)

    def _logic(self, element: Element, context: Context) -> Term:
        tag = element.tag
        if tag in COMPARISONS:
            symbol, compare = COMPARISONS[tag]
            terms = self._terms(element, context, 2)
            text = joined(symbol, Binding.COMPARISON, [term.number for term in terms])
            return Term(text, computed(compare, terms), is_truth=True)
        if tag == "not":
            [term] = self._terms(element, context, 1)
            return Term(negated(term.condition), float(term.value == 0), is_truth=True)
        terms = self._terms(element, context)
        value = (all if tag == "and" else any)(term.value != 0 for term in terms)
        return Term(joined(tag, Binding.LOGIC, [term.condition for term in terms]), value, is_truth=True)

    def _choice(self, element: Element, context: Context) -> Term:
        if element.tag == "ite":
            *pair, default = element.arguments(3)
            cases = [pair]
        else:
            *listed, default = element.arguments()
            cases = [_pair(case, "case") for case in listed]
        code, chosen = "", None
        dead = replace(context, is_live=False)
        for test, outcome in cases:
            condition = self.term(test, context if chosen is None else dead)
            taken = chosen is None and condition.value != 0
            term = self.term(outcome, context if taken else dead)
            chosen = term if taken else chosen
            code += f"if {condition.condition.inside(Binding.CONDITIONAL)} "
            code += f"then {term.number.inside(Binding.CONDITIONAL)} else "
        last = self.term(default, context if chosen is None else dead)
        return Term(Text(code + last.number.code, Binding.CONDITIONAL), (chosen or last).value)

    def _checked(self, element: Element, context: Context, signatures: Sequence[Signature]) -> list[Term]:
        terms = self._terms(element, context, *map(len, signatures))
        [signature] = [signature for signature in signatures if len(signature) == len(terms)]
        if context.is_live:
            for child, term, (subject, allowed) in zip(element.children, terms, signature):
                _check(child, term, subject, allowed)
        return terms

    def _law(self, element: Element, context: Context) -> Term:
        self.needs_library = True
        forms = LAWS[element.tag]
        terms = self._checked(element, context, list(forms.values()))
        [name] = [name for name, signature in forms.items() if len(signature) == len(terms)]
        text = called(name, [term.number for term in terms])
        if not context.is_live:
            return Term(text, math.nan)
        if name == "periodic_test_in_full" and terms[6].value > terms[3].value:
            raise element.children[6].error("a test cannot last longer than the time between tests")
        return Law(text, called(name, [numeral(term.value) for term in terms]))

    def _histogram(self, element: Element, context: Context) -> Term:
        """Each bin gives its upper end and its weight, and counts at its middle."""
        start, *rest = element.arguments()
        if not rest:
            raise element.error("`<histogram>` needs a lower end and at least one `<bin>`")
        bins = [_pair(child, "bin") for child in rest]
        ends = [self.term(end, context) for end in [start, *(upper for upper, _ in bins)]]
        weights = [self.term(weight, context) for _, weight in bins]
        if context.is_live:
            for (upper, weight), term, (low, high) in zip(bins, weights, pairwise(ends)):
                _check(weight, term, "the weight of a bin", NOT_NEGATIVE)
                if high.value <= low.value:
                    raise upper.error("the ends of a histogram's bins must rise")
            if not any(weight.value for weight in weights):
                raise element.error("the weights of this histogram are all 0")
        moments = [chain("mul", weight, chain("add", *pair)) for weight, pair in zip(weights, pairwise(ends))]
        mean = chain("div", chain("add", *moments), number(2), chain("add", *weights))
        # Ends and weights are written twice, so histograms inside histograms double the text.
        if len(mean.text.code) > MAX_FILE_BYTES // 10:
            raise element.error(
                "this histogram is too large to write out", "move its inner ones to parameters"
            )
        return mean


def _mean(element: Element, terms: list[Term], is_live: bool) -> Term:
    first, second = terms[:2]
    if element.tag == "uniform-deviate":
        if is_live and first.value > second.value:
            raise element.error("the lower bound of this deviate is above its upper bound")
        return chain("div", chain("add", first, second), number(2))
    if element.tag == "gamma-deviate":
        return chain("mul", first, second)
    if element.tag == "beta-deviate":
        return chain("div", first, chain("add", first, second))
    if element.tag == "lognormal-deviate" and len(terms) == 2:
        return function_of(
            "exp", chain("add", first, chain("div", chain("pow", second, number(2)), number(2)))
        )
    return first


def _pair(element: Element, tag: str) -> list[Element]:
    if element.tag != tag:
        raise element.misplaced(f"`<{tag}>`")
    return element.arguments(2)


def _literal(element: Element) -> float:
    text = element.attributes["value"]
    if not _NUMBER.fullmatch(text) or math.isinf(float(text)):
        raise element.error(f"`{text}` is not a finite number", "use a decimal point" if "," in text else "")
    if element.tag == "int" and not float(text).is_integer():
        raise element.error(f"`{text}` is not a whole number", "use `<float>`")
    return float(text)


def _check(element: Element, term: Term, subject: str, allowed: Range) -> None:
    if not allowed.holds(term.value):
        raise element.error(f"{subject} is {term.value:.15g}, but must be {allowed.description}")


def _check_unit(reference: Element, defined: str | None) -> None:
    unit = reference.attributes.get("unit")
    if unit is not None and defined is not None and unit != defined:
        raise reference.error(
            f"this is defined in `{defined}`, but used in `{unit}`", "units are not converted"
        )
