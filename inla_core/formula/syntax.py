"""From a formula's text to a tree, with formulae's scanner and parser taught R's spellings."""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from formulae import expr
from formulae.parser import ParseError, Parser
from formulae.scanner import ScanError, Scanner

from inla_core.errors import InputError

MAX_LENGTH = 100_000
MAX_DEPTH = 40

_TOKENS = re.compile(
    r"""(?P<PIPE>\|\|)
      | (?P<STAR_STAR>\^)
      | (?P<NUMBER>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
      | (?P<STRING>"[^"]*"|'[^']*')
      | (?P<BQNAME>`[^`]+`)
      | (?P<PYTHON_LITERAL>(?:TRUE|FALSE|True|False)(?![\w.]))
      | (?P<IDENTIFIER>\.?[^\W\d][\w.\u0300-\u036f\u0900-\u0e7f]*)
      | (?P<SPACE>\s+)
      | (?P<UNSUPPORTED>%\w*%|[.&%$`'"]|!(?!=)|\w)""",
    re.VERBOSE,
)
_ADVICE = {
    ".": "'.' for all other columns is not supported: name the columns",
    "%in%": "%in% is not supported: write a/b for b nested in a",
    "`": "a backtick is not closed",
    "'": "a quotation mark is not closed",
    '"': "a quotation mark is not closed",
}


class Node(NamedTuple):
    """A piece of a formula. `label` is its spelling in the names of parameters.

    `kind` is name, constant, call, keyword, operator, sum or brackets. `value` is the column, the
    constant, the function, the keyword, the operator, or a sum's signs, one for each argument.
    """

    kind: str
    value: Any
    args: tuple["Node", ...]
    label: str

    def walk(self) -> Iterator["Node"]:
        yield self
        for argument in self.args:
            yield from argument.walk()

    def calls(self, *functions: str) -> bool:
        return self.kind == "call" and self.value in functions

    def applies(self, *operators: str) -> bool:
        return self.kind == "operator" and self.value in operators

    @property
    def bare(self) -> "Node":
        """Without the brackets around it."""
        return self.args[0].bare if self.kind == "brackets" else self


class _Scanner(Scanner):
    """Adds `||`, `^`, 1e3 and TRUE, and names that start with a dot or an underscore."""

    current: int

    def scan_token(self) -> None:
        found = _TOKENS.match(self.code, self.current)
        if not found:
            super().scan_token()
            return
        kind, text, self.current = found.lastgroup, found[0], found.end()
        if kind == "UNSUPPORTED":
            raise ScanError(_ADVICE.get(text, f"{text} is not supported"))
        if kind == "NUMBER":
            self.add_token(kind, float(text))
        elif kind == "PYTHON_LITERAL":
            self.add_token(kind, text[0] == "T")
        elif kind != "SPACE":
            self.add_token(kind, text[1:-1])


class _Parser(Parser):
    """Gives powers their usual rank: −x^2 is −(x^2), and 2^3^2 is 2^(3^2)."""

    def multiple_interaction(self) -> Any:
        if self.match(["PLUS", "MINUS"]):
            return expr.Unary(self.previous(), self.multiple_interaction())
        base = self.call()
        if self.match("STAR_STAR"):
            return expr.Binary(base, self.previous(), self.multiple_interaction())
        return base

    def primary(self) -> Any:
        if self.at_end():
            raise ParseError("it ends where a term should follow")
        if self.check("NUMBER"):
            token = self.advance()
            return expr.Literal(token.literal, token.lexeme)
        return super().primary()


def parse_sides(text: str) -> tuple[Node, Node]:
    """What stands left and right of the tilde."""
    if len(text) > MAX_LENGTH:
        raise InputError(f"the formula has {len(text):,} characters; the limit is {MAX_LENGTH:,}")
    try:
        left, tilde, _ = text.partition("~")
        if not tilde or not left.strip():
            raise ParseError("it needs a response and a ~, as in y ~ x + (1|group)")
        parser = _Parser(_Scanner(text.replace("−", "-")).scan(add_intercept=False))
        tree = parser.parse()
        if parser.check("PIPE"):
            raise ParseError("a random term goes in brackets, as in y ~ x + (1|group)")
        if not parser.at_end():
            raise ParseError(
                f"{parser.peek().lexeme!r} is out of place. Join terms with +, and put a column "
                "name that has spaces or signs in `backticks`"
            )
        if not isinstance(tree, expr.Binary) or tree.operator.kind != "TILDE":
            raise ParseError("its ~ must stand between the response and the terms")
        return _node(tree.left, 0), _node(tree.right, 0)
    except (ScanError, ParseError, RecursionError) as error:
        cause = "it is nested too deeply" if isinstance(error, RecursionError) else error
        raise InputError(f"cannot read the formula {text[:200]!r}: {cause}") from None


def _is_sum(tree: Any) -> bool:
    return isinstance(tree, expr.Binary) and tree.operator.kind in ("PLUS", "MINUS")


def _node(tree: Any, depth: int) -> Node:
    if depth > MAX_DEPTH:
        raise RecursionError
    depth += 1
    match tree:
        case expr.Variable(name=name, level=None):
            return Node("name", name.lexeme, (), name.lexeme)
        case expr.Variable(name=name, level=expr.Literal(value=level)):
            sides = Node("name", name.lexeme, (), name.lexeme), Node("constant", level, (), level)
            return Node("operator", "==", sides, f"{name.lexeme}[{level}]")
        case expr.QuotedName(expression=token):
            return Node("name", token.literal, (), token.literal)
        case expr.Literal(value=value, lexeme=lexeme):
            return Node("constant", value, (), lexeme or str(value))
        case expr.Grouping(expression=inside):
            inner = _node(inside, depth)
            return Node("brackets", None, (inner,), f"({inner.label})")
        case expr.Assign(name=name, value=value):
            inner = _node(value, depth)
            return Node("keyword", name.name.lexeme, (inner,), f"{name.name.lexeme}={inner.label}")
        case expr.Call(callee=expr.Variable(name=name, level=None), args=given):
            args = tuple(_node(argument, depth) for argument in given)
            label = f"{name.lexeme}({', '.join(argument.label for argument in args)})"
            return Node("call", name.lexeme, args, label)
        case expr.Unary(operator=sign, right=right):
            inner = _node(right, depth)
            return Node("sum", sign.lexeme, (inner,), sign.lexeme + inner.label)
        case expr.Binary() if _is_sum(tree):
            return _sum(tree, depth)
        case expr.Binary(left=left, operator=token, right=right):
            sides = _node(left, depth), _node(right, depth)
            operator = "**" if token.kind == "STAR_STAR" else token.lexeme
            joint = operator if token.kind in ("COLON", "PIPE") else f" {operator} "
            return Node("operator", operator, sides, joint.join(side.label for side in sides))
    raise ParseError("a bracket is out of place. Is a + missing before it?")


def _sum(tree: Any, depth: int) -> Node:
    """a + b − c as one node, so that a thousand terms are not a thousand levels deep."""
    signed = []
    while _is_sum(tree):
        signed.append((tree.operator.lexeme, _node(tree.right, depth)))
        tree = tree.left
    signs, args = zip(("+", _node(tree, depth)), *reversed(signed), strict=True)
    label = " ".join(f"{sign} {node.label}" for sign, node in zip(signs, args, strict=True))
    return Node("sum", "".join(signs), args, label[2:])
