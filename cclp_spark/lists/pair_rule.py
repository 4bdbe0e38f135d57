"""Conditions on both ends of a pair. Tasks must judge pairs that Spark never sees, so Arrow evaluates them."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, reduce
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from cclp_spark.inputs.conditions import DEEPEST, refused, tokens_in

ENDS = ("item", "candidate")
_OR, _AND = {"or": pc.or_kleene}, {"and": pc.and_kleene}
_COMPARISONS = {"=": pc.equal, "==": pc.equal, "<>": pc.not_equal, "!=": pc.not_equal, "<": pc.less}
_COMPARISONS |= {"<=": pc.less_equal, ">": pc.greater, ">=": pc.greater_equal}
_SUMS = {"+": pc.add, "-": pc.subtract}
_PRODUCTS = {"*": pc.multiply, "/": lambda left, right: pc.divide(left, pc.if_else(pc.equal(right, 0), None, right))}
_FUNCTIONS = {"abs": pc.abs, "coalesce": pc.coalesce, "least": pc.min_element_wise, "greatest": pc.max_element_wise}
_FUNCTIONS |= {"lower": pc.utf8_lower, "upper": pc.utf8_upper}
Operands = Callable[[str, str], pa.Array]
"""For an end and a column, its value in each pair."""
Term = Callable[[Operands], Any]


class PairRule(NamedTuple):
    columns: tuple[str, ...]
    term: Term

    def holds(self, operands: Operands) -> pa.Array:
        """A missing value makes it false. Raises `ArrowException` where types do not fit."""
        return pc.and_kleene(self.term(operands), True).fill_null(False)


@cache
def pair_rule(condition: str, setting: str) -> PairRule:
    parser = _Parser(condition, setting)
    term = parser.either()
    if parser.tokens:
        raise refused(setting, f"it cannot be read from {parser.tokens[-1][1]!r} on")
    if not parser.columns:
        raise refused(setting, "it names no column")
    return PairRule(tuple(sorted(parser.columns)), term)


def _applied(function: Callable[..., Any], *terms: Term) -> Term:
    return lambda operands: function(*(term(operands) for term in terms))


class _Parser:
    """By recursive descent, with SQL's precedence."""

    def __init__(self, condition: str, setting: str) -> None:
        self.tokens, self.setting, self.columns, self.depth = (
            tokens_in(condition, setting)[::-1],
            setting,
            set[str](),
            0,
        )
        if len(self.tokens) > 10 * DEEPEST:
            raise refused(setting, "it is too long")

    def take(self, *words: str) -> str | None:
        is_next = self.tokens and self.tokens[-1][0] in ("word", "sign") and self.tokens[-1][1].lower() in words
        return self.tokens.pop()[1].lower() if is_next else None

    def expect(self, word: str) -> None:
        if not self.take(word):
            raise refused(self.setting, f"{word.upper()} is missing")

    def chain(self, part: Callable[[], Term], operators: dict[str, Any]) -> Term:
        term = part()
        while operator := self.take(*operators):
            term = _applied(operators[operator], term, part())
        return term

    def either(self) -> Term:
        return self.chain(lambda: self.chain(self.comparison, _AND), _OR)

    def total(self) -> Term:
        return self.chain(lambda: self.chain(self.value, _PRODUCTS), _SUMS)

    def listed(self) -> list[Term]:
        """What follows an opening bracket."""
        if (depth := self.depth + 1) > DEEPEST:
            raise refused(self.setting, "it has too many levels of brackets")
        self.depth = depth
        terms = [self.either()]
        while self.take(","):
            terms.append(self.either())
        self.expect(")")
        self.depth -= 1
        return terms

    def comparison(self) -> Term:
        if self.take("not"):
            return _applied(pc.invert, self.comparison())
        term = self.total()
        if operator := self.take(*_COMPARISONS):
            return _applied(_COMPARISONS[operator], term, self.total())
        asks_null, negated = self.take("is"), self.take("not")
        if asks_null:
            self.expect("null")
            term = _applied(pc.is_null, term)
        elif self.take("between"):
            low = _applied(pc.greater_equal, term, self.total())
            self.expect("and")
            term = _applied(pc.and_kleene, low, _applied(pc.less_equal, term, self.total()))
        elif negated or (self.tokens and self.tokens[-1][1].lower() == "in"):
            self.expect("in")
            self.expect("(")
            equals = [_applied(pc.equal, term, option) for option in self.listed()]
            term = _applied(lambda *found: reduce(pc.or_kleene, found), *equals)
        return _applied(pc.invert, term) if negated else term

    def value(self) -> Term:
        if self.take("-"):
            return _applied(pc.negate, self.value())
        if self.take("("):
            return _applied(lambda inner: inner, *self.listed())
        if function := self.take(*_FUNCTIONS):
            self.expect("(")
            return _applied(_FUNCTIONS[function], *self.listed())
        if flag := self.take("true", "false"):
            return lambda _: pa.scalar(flag == "true")
        kind, text = self.tokens.pop() if self.tokens else ("", "its end")
        if kind in ("number", "text"):
            return lambda _: pa.scalar(float(text) if kind == "number" else text[1:-1].replace("\\" + text[0], text[0]))
        end, _, column = text.partition(".")
        if end.lower() not in ENDS or not column:
            raise refused(self.setting, f"a column such as item.price or candidate.price should stand at {text!r}")
        self.columns.add(column)
        return lambda operands: operands(end.lower(), column)
