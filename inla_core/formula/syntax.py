"""From a formula's text to a tree of Nodes. The text is only ever parsed, and never run.

Operators bind as in R. From the loosest to the tightest they are `|` and `||`, comparisons,
`+` and `-`, `*` and `/`, `:`, a leading sign, and `^`. So −x^2 is −(x^2), and 2^3^2 is 2^(3^2).
"""

import math
import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from inla_core.errors import InputError

MAX_LENGTH = 100_000
"""Characters in a formula: room for the most fixed effects that a model may have."""
MAX_DEPTH = 40
"""Levels in the tree. Later stages recurse over it, and must stay within Python's stack."""

_TOKEN = re.compile(
    r"""(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
      | (?P<text>"[^"]*"|'[^']*')
      | (?P<quoted>`[^`]+`)
      | (?P<logical>(?:TRUE|FALSE|True|False)(?![\w.]))
      | (?P<name>(?:(?:splines|stats|base)::)?\.?[^\W\d][\w.\u0300-\u036f\u0900-\u0e7f]*)
      | (?P<sign>\|\||\*\*|[=!<>]=|[-+*/:^|~=<>,.()\[\]{}])
      | (?P<unsupported>%\w*%|\S)""",
    re.VERBOSE,
)
_ADVICE = {
    "%in%": "%in% is not supported: write a/b for b nested in a",
    "`": "a backtick is not closed",
    "'": "a quotation mark is not closed",
    '"': "a quotation mark is not closed",
}
_SUM = ("+", "-")
_RANKS = (("|", "||"), ("==", "!=", "<", "<=", ">", ">="), _SUM, ("*", "/"), (":",))
"""The operators that group from the left, loosest first."""


class Node(NamedTuple):
    """A piece of a formula.

    Attributes:
        kind: One of name, constant, call, keyword, operator, sum and brackets.
        value: The column's name, the constant, the function, the keyword or the operator. For a
            sum it is the signs, one for each argument, so that a long sum is one level deep.
        args: The pieces inside it.
        label: Its spelling in the names of parameters.
        depth: How many levels lie below it.
    """

    kind: str
    value: Any
    args: tuple["Node", ...]
    label: str
    depth: int = 0

    def walk(self) -> Iterator["Node"]:
        """This node and every node below it."""
        yield self
        for argument in self.args:
            yield from argument.walk()

    def calls(self, *functions: str) -> bool:
        """Whether this is a call of one of `functions`."""
        return self.kind == "call" and self.value in functions

    def applies(self, *operators: str) -> bool:
        """Whether this joins two nodes with one of `operators`."""
        return self.kind == "operator" and self.value in operators

    @property
    def bare(self) -> "Node":
        """The node without the brackets around it."""
        return self.args[0].bare if self.kind == "brackets" else self


def open_names(text: str) -> list[str] | None:
    """The names in a formula whose meaning depends on the data's columns; None for any other.

    Such a formula has `.` for all other columns, or `pi`, which is a constant unless a column has
    that name. The names of functions and options are left out.
    """
    if "." not in text and "pi" not in text:
        return None
    tokens = [(match.lastgroup, match[0]) for match in _TOKEN.finditer(text[:MAX_LENGTH])]
    if not any(token in (".", "pi") for _, token in tokens):
        return None
    return [
        token.strip("`")
        for (kind, token), (_, following) in zip(tokens, [*tokens[1:], ("", "")], strict=True)
        if kind in ("name", "quoted") and following not in ("(", "=", "]")
    ]


def parse_sides(text: str, columns: Sequence[str] = ()) -> tuple[Node, Node]:
    """The trees for what stands left and right of the tilde in `text`.

    `columns` names the data's columns, where `open_names` says that they matter.
    """
    if len(text) > MAX_LENGTH:
        raise InputError(f"the formula has {len(text):,} characters; the limit is {MAX_LENGTH:,}")
    try:
        before, tilde, _ = text.partition("~")
        if not tilde or not before.strip():
            raise SyntaxError("it needs a response and a ~, as in y ~ x + (1|group)")
        parser = _Parser(text.replace("−", "-"), columns)
        left = parser.closed_by("~")
        used = {node.value for node in left.walk() if node.kind == "name"}
        parser.others = [_name(column) for column in columns if column not in used]
        right = parser.expression(_RANKS.index(_SUM))
        if parser.take("|", "||"):
            raise SyntaxError("a random term goes in brackets, as in y ~ x + (1|group)")
        parser.expect("")
        return left, right
    except (SyntaxError, RecursionError) as error:
        cause = "it is nested too deeply" if isinstance(error, RecursionError) else error
        raise InputError(f"cannot read the formula {text[:200]!r}: {cause}") from None


def _branch(kind: str, value: Any, args: list[Node], label: str) -> Node:
    depth = 1 + max((argument.depth for argument in args), default=0)
    if depth > MAX_DEPTH:
        raise RecursionError
    return Node(kind, value, tuple(args), label, depth)


def _name(column: str) -> Node:
    return Node("name", column, (), column)


def _call(function: str, args: list[Node]) -> Node:
    label = f"{function}({', '.join(argument.label for argument in args)})"
    if any(node.label == "." for argument in args for node in argument.walk()):
        raise SyntaxError(f"'.' stands for all other columns, and cannot go inside {label}")
    return _branch("call", function.rpartition("::")[2], args, label)


class _Parser:
    """Recursive descent. `tokens` holds each kind and text in reverse, and "" ends the formula."""

    def __init__(self, text: str, columns: Sequence[str]):
        self.columns, self.others = columns, list[Node]()
        found = [(match.lastgroup, match[0]) for match in _TOKEN.finditer(text)]
        for kind, token in found:
            if kind == "unsupported":
                raise SyntaxError(_ADVICE.get(token, f"{token} is not supported"))
        self.tokens = [("sign", ""), *reversed(found)]

    def take(self, *signs: str) -> str | None:
        """Pass the next token and return it, if it is one of `signs`."""
        return self.tokens.pop()[1] if self.tokens[-1][1] in signs else None

    def expect(self, sign: str) -> None:
        if (token := self.tokens.pop()[1]) != sign:
            raise SyntaxError(
                f"{token!r} is out of place. Join terms with +, and put a column name that has "
                "spaces or signs in `backticks`"
                if token
                else f"it ends where a {sign} should follow"
            )

    def closed_by(self, sign: str) -> Node:
        inner = self.expression()
        self.expect(sign)
        return inner

    def expression(self, rank: int = 0) -> Node:
        """Operands joined by the operators of `_RANKS[rank]`, or by tighter ones."""
        if rank == len(_RANKS):
            return self.power()
        node, signs, summands = self.expression(rank + 1), "+", []
        while sign := self.take(*_RANKS[rank]):
            right = self.expression(rank + 1)
            if sign in _SUM:
                signs += sign
                summands.append(right)
            else:
                joint = sign if sign in (":", "|", "||") else f" {sign} "
                node = _branch("operator", sign, [node, right], node.label + joint + right.label)
        if not summands:
            return node
        rest = "".join(f" {s} {term.label}" for s, term in zip(signs[1:], summands, strict=True))
        return _branch("sum", signs, [node, *summands], node.label + rest)

    def power(self) -> Node:
        if sign := self.take(*_SUM):
            inner = self.power()
            return _branch("sum", sign, [inner], sign + inner.label)
        base = self.operand()
        if not self.take("^", "**"):
            return base
        exponent = self.power()
        return _branch("operator", "**", [base, exponent], f"{base.label} ** {exponent.label}")

    def operand(self) -> Node:
        kind, token = self.tokens.pop()
        if token == "pi" and token not in self.columns:
            return Node("constant", math.pi, (), token)
        if token == ".":
            if not self.others:
                raise SyntaxError("'.' stands for all other columns, and there are none")
            return _branch("sum", "+" * len(self.others), self.others, token)
        if kind == "name":
            return self.named(_name(token))
        if kind == "quoted":
            return _name(token[1:-1])
        if kind == "logical":
            return Node("constant", token[0] == "T", (), token.capitalize())
        if kind != "sign":
            return Node("constant", token[1:-1] if kind == "text" else float(token), (), token)
        if token == "{":
            return _call("I", [self.closed_by("}")])
        if token == "(":
            inner = self.closed_by(")")
            return _branch("brackets", None, [inner], f"({inner.label})")
        raise SyntaxError(f"it {f'has {token!r}' if token else 'ends'} where a term should follow")

    def named(self, name: Node) -> Node:
        """A column, a call such as `log(x)`, or a level as in `outcome[cured]`."""
        if self.take("["):
            level = self.closed_by("]")
            if level.args or not isinstance(level.value, str):
                raise SyntaxError(f"{name.label}[…] takes a level's name, bare or in quotes")
            sides = [name, Node("constant", level.value, (), level.value)]
            return _branch("operator", "==", sides, f"{name.label}[{level.value}]")
        if not self.take("("):
            return name
        args: list[Node] = []
        while not self.take(")"):
            if args:
                self.expect(")" if self.tokens[-1][1] == "" else ",")
            node = self.expression()
            if node.kind == "name" and self.take("="):
                inner = self.expression()
                node = _branch("keyword", node.value, [inner], f"{node.label}={inner.label}")
            args.append(node)
        return _call(name.value, args)
