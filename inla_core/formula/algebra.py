"""Expand a formula's operators into its fixed terms, offsets and random terms.

The rules are those of Wilkinson and Rogers, as R has them: a*b is a + b + a:b, a/b is a + a:b, and
(a + b + c)^2 is every interaction of up to two.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

from inla_core.errors import InputError
from inla_core.formula.functions import FACTORS, arguments, check_expression, read_options
from inla_core.formula.syntax import Node, open_names, parse_sides
from inla_core.limits import check_limit

Product = tuple[Node, ...]
"""The variables of one term: a main effect has one, an interaction several."""

Linear = tuple[Product, ...]
"""A sum of terms. The intercept is the empty product."""
COUNTS = ("cbind", "p", "prop", "proportion")
"""The functions that give a binomial response with its trials."""
GROUPED = "grouped"
"""The kind of a term that is written `(effects|group)`."""


class TermForm(NamedTuple):
    """How a formula writes a structured term, such as `ar1(time)`.

    Attributes:
        variable: What its first argument holds: "steps" (whole numbers, unless the option `bins`
            is given), "numbers" or "labels".
        options: The name and type of each option. Numbers arrive as floats.
        grouped: Whether the variable may be followed by `|group`.
        trend: Says, from the options given, whether the variable must also be a fixed effect.
    """

    variable: str = "steps"
    options: tuple[tuple[str, type], ...] = ()
    grouped: bool = False
    trend: Callable[[Mapping[str, Any]], bool] | None = None


@dataclass(frozen=True)
class Random:
    """A random term as written: `(effects|group)`, or `kind(group|within, options)`.

    Attributes:
        kind: GROUPED, or the function's name.
        group: The variables that give each row's group, time or area.
        effects: What varies over the groups.
        variable: What `group` holds, as in TermForm, or "steps or bins" if it could be binned.
        within: The variables after a structured term's bar.
        options: The name and value of each option given.
        independent: Whether the bar was `||`.
    """

    kind: str
    group: Product
    effects: Linear = ((),)
    variable: str = "labels"
    within: Product = ()
    options: tuple[tuple[str, Any], ...] = ()
    independent: bool = False

    @property
    def name(self) -> str:
        """What stands in its parameters' brackets: `id`, `a:b` or `time|id`."""
        sides = (":".join(node.label for node in side) for side in (self.group, self.within))
        return "|".join(filter(None, sides))


@dataclass(frozen=True)
class Formula:
    """A formula with its operators expanded.

    Attributes:
        response: What stands left of the tilde.
        fixed: The fixed terms, in the order written.
        offsets: The argument of each `offset()`.
        random: The random terms, in the order written.
        notes: What was added to the text, in words.
    """

    response: Node
    fixed: Linear
    offsets: tuple[Node, ...]
    random: tuple[Random, ...]
    notes: tuple[str, ...] = ()

    def _predictors(self) -> Iterator[tuple[Node, bool]]:
        """Each variable on the right, and whether it only names groups."""
        for linear in (self.fixed, *(term.effects for term in self.random)):
            yield from ((node, False) for product in linear for node in product)
        yield from ((node, False) for node in self.offsets)
        for term in self.random:
            yield from ((node, term.variable == "labels") for node in term.group)
            yield from ((node, True) for node in term.within)

    @cached_property
    def predictors(self) -> tuple[str, ...]:
        """The columns that new rows need."""
        return tuple(dict.fromkeys(n for node, _ in self._predictors() for n, _ in _uses(node)))

    @cached_property
    def columns(self) -> tuple[str, ...]:
        """Every column that the formula reads."""
        return tuple(dict.fromkeys([*(name for name, _ in _uses(self.response)), *self.predictors]))

    @cached_property
    def label_columns(self) -> frozenset[str]:
        """The columns that only name groups or levels, where 01 need not be 1."""
        variables = [(self.response, False), *self._predictors()]
        uses = (use for node, groups in variables for use in _uses(node, groups))
        return frozenset(self.columns) - {name for name, as_label in uses if not as_label}


def _uses(node: Node, as_label: bool = False) -> Iterator[tuple[str, bool]]:
    """Each column that `node` reads, and whether it is read as labels."""
    if node.kind == "name":
        yield node.value, as_label
    inner = arguments(node)[0] if node.kind == "call" and not node.calls(*COUNTS) else node.args
    for argument in inner:
        yield from _uses(argument, node.calls(*FACTORS))


def parse_formula(text: str, forms: Mapping[str, TermForm], columns: Iterable[Any] = ()) -> Formula:
    """Read and check a formula. No data are needed, and none of the text is run.

    Args:
        text: The formula.
        forms: The structured terms that it may use, by their functions' names.
        columns: The names of the data's columns, which say what `.` and `pi` mean.
    """
    if not isinstance(text, str):
        raise InputError(f"the formula must be text, not {type(text).__name__}")
    needed = () if open_names(text) is None else tuple(map(str, columns))
    return _parse(text, tuple(forms.items()), needed)


@lru_cache(maxsize=256)
def _parse(
    text: str, named_forms: tuple[tuple[str, TermForm], ...], columns: tuple[str, ...]
) -> Formula:
    forms = dict(named_forms)
    left, right = parse_sides(text, columns)
    response = _response(left.bare)
    fixed, offsets, random = [], list[Node](), []
    for product in _linear(right):
        special = [node for node in product if _is_bar(node) or node.calls("offset", *forms)]
        if not special:
            fixed.append(product)
        elif len(product) > 1:
            raise InputError(f"{special[0].label} cannot be part of an interaction. Add it with +")
        elif _is_bar(product[0]):
            random += _grouped(product[0])
        elif product[0].calls(*forms):
            random.append(_structured(product[0], forms[product[0].value]))
        elif len(product[0].args) == 1:
            offsets += product[0].args
        else:
            raise InputError(f"{product[0].label} is not supported. Write offset(log(exposure))")
    notes = [
        f"The . stands for {', '.join(column.label for column in node.args)}."
        for node in right.walk()
        if node.kind == "sum" and node.label == "."
    ]
    for term in random:
        trend = forms[term.kind].trend if term.kind in forms else None
        if trend and trend(dict(term.options)) and term.group not in fixed:
            fixed.append(term.group)
            notes.append(
                f"{term.kind}({term.name}) leaves the linear trend to a fixed effect, so "
                f"{term.name} is added as one."
            )
    if any(response in product for product in fixed):
        raise InputError(f"{response.label} is the response, and cannot be a term as well")
    terms = tuple(fixed), tuple(offsets), tuple(dict.fromkeys(random))
    formula = Formula(response, *terms, tuple(notes))
    for variable, _ in formula._predictors():
        _check_variable(variable, tuple(forms))
    return formula


def _check_variable(node: Node, terms: tuple[str, ...] = ()) -> None:
    check_expression(node, terms)
    if not any(_uses(node)):
        raise InputError(f"{node.label} names no column of the data")


def _response(node: Node) -> Node:
    if _is_bar(node):
        raise InputError(
            f"the response {node.label} is not supported. Give counts as p(successes, trials) "
            "or cbind(successes, failures)"
        )
    if not node.calls(*COUNTS):
        _check_variable(node)
        return node
    if len(node.args) != 2:
        second = "failures" if node.calls("cbind") else "trials"
        raise InputError(f"{node.label} needs two columns: {node.value}(successes, {second})")
    _check_variable(node.args[0])
    check_expression(node.args[1])
    return node


def _structured(call: Node, form: TermForm) -> Random:
    """A term such as `ar1(time|id)` or `rw2(x, bins=30)`."""
    options = read_options(call, 1, dict(form.options))
    variable, within = call.args[0].bare, list[Product]([()])
    if form.grouped and variable.applies("|"):
        variable, within = variable.args[0], _products(variable.args[1])
    # glmmTMB writes ar1(time + 0|id), where the 0 is no summand.
    if len(within) != 1 or _is_bar(variable) or variable.label.endswith(" + 0"):
        usage = f"{call.value}(x)" + (f" or {call.value}(x|group)" if form.grouped else "")
        raise InputError(f"{call.label} is not supported. The form is {usage}")
    holds = form.variable
    if "bins" in dict(form.options):
        holds = "numbers" if "bins" in options else "steps or bins"
    return Random(call.value, (variable,), ((),), holds, within[0], tuple(options.items()))


def _is_bar(node: Node) -> bool:
    return node.bare.applies("|", "||")


def _grouped(node: Node) -> list[Random]:
    """One term for each grouping: `a/b` is `a` and `a:b`."""
    left, right = node.bare.args
    effects, groups = _linear(left), _products(right)
    if not effects or not groups:
        raise InputError(f"{node.label} has no {'effect' if groups else 'group'}")
    return [
        Random(GROUPED, group, effects, independent=node.bare.value == "||") for group in groups
    ]


def _linear(node: Node) -> Linear:
    products, intercept = _expand(node)
    return tuple(products) if intercept is False else ((), *products)


def _distinct(products: Iterable[Product]) -> list[Product]:
    """Each product once, where and as it was first written: b:a is the same as a:b."""
    found: dict[frozenset[Node], Product] = {}
    for product in products:
        found.setdefault(frozenset(product), tuple(dict.fromkeys(product)))
        check_limit("fixed effects", len(found))
    return list(found.values())


def _expand(node: Node) -> tuple[list[Product], bool | None]:
    """The terms, and whether the intercept was asked for, taken out or left unsaid."""
    if _is_bar(node):
        return [(node,)], None
    node = node.bare
    if node.kind == "constant":
        if isinstance(node.value, float) and node.value in (0, 1):
            return [], bool(node.value)
        raise InputError(
            f"{node.label} is not a term. A column name goes in `backticks`, and arithmetic in I()"
        )
    if node.kind == "sum":
        return _add(node)
    if node.applies("**"):
        return _power(node), None
    if node.applies(":", "*", "/"):
        left, right = map(_products, node.args)
        if left == right and len(left) == 1:
            raise InputError(f"{node.label} is not a square. Write I({node.args[0].label}^2)")
        if node.value == "/":
            whole = tuple(variable for product in left for variable in product)
            return _distinct([*left, *(whole + product for product in right)]), None
        crossed = _distinct(first + second for first in left for second in right)
        return (crossed if node.value == ":" else _distinct([*left, *right, *crossed])), None
    return [(node,)], None


def _products(node: Node) -> list[Product]:
    products, intercept = _expand(node)
    if intercept is not None:
        raise InputError(f"{node.label} cannot stand in an interaction or name a group")
    return products


def _add(node: Node) -> tuple[list[Product], bool | None]:
    products: list[Product] = []
    intercept = None
    for sign, argument in zip(node.value, node.args, strict=True):
        inner, wanted = _expand(argument)
        if wanted is not None:
            intercept = wanted == (sign == "+")
        if sign == "+":
            products += inner
            continue
        removed = set(map(frozenset, inner))
        kept = [product for product in products if frozenset(product) not in removed]
        if removed and len(kept) == len(products):
            raise InputError(
                f"- {argument.label} removes nothing from the terms before it. "
                "A difference of columns goes in I()"
            )
        products = kept
    return _distinct(products), intercept


def _power(node: Node) -> list[Product]:
    """(a + b + c)^2 is every interaction of up to two."""
    base, order = _products(node.args[0]), node.args[1].bare.value
    if len(base) < 2 or not isinstance(order, float) or order < 1 or not order.is_integer():
        raise InputError(
            f"{node.label} is not supported. Write I({node.label}) for a power, "
            "or (a + b + c)^2 for interactions up to an order"
        )
    products = base
    for _ in range(min(int(order), len(base)) - 1):
        products = _distinct([*products, *(old + new for old in products for new in base)])
    return products
