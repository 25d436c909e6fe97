"""The text after the bar, as products of Python expressions. Nothing is evaluated here."""

from __future__ import annotations

import ast
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from patsy import EvalFactor, ModelDesc, Origin
from patsy.infix_parser import ParseNode, Token

from .syntax import NAME, PRECEDENCE, Columns, error, number, parse
from .transforms import KNOWN

# In code, the i-th column used after the bar is `_col<i>`, so no label is ever read as Python.
COLUMN = re.compile(r"\b_col(\d+)\b")
_LITERAL = re.compile(r"True|False|None|[\d.][\d._]*([eE]\d*)?")


@dataclass(frozen=True)
class Expression:
    """One factor: its `name` in the user's spelling, and the `code` that computes it."""

    name: str
    code: str
    origin: Origin
    is_offset: bool


@dataclass(frozen=True)
class CovariateTerms:
    """The `positions` of the columns used, and `terms` as positions in `expressions`."""

    positions: tuple[int, ...]
    expressions: tuple[Expression, ...]
    terms: tuple[tuple[int, ...], ...]


def free_names(tree: ast.AST) -> dict[str, bool]:
    """The names other than columns that code looks up, and whether each is used as a function."""
    nodes = list(ast.walk(tree))
    names = [node for node in nodes if isinstance(node, ast.Name)]
    bound = {node.arg for node in nodes if isinstance(node, ast.arg)}
    bound |= {name.id for name in names if isinstance(name.ctx, ast.Store)}
    called = {ast.unparse(node.func) for node in nodes if isinstance(node, ast.Call)}
    return {
        name.id: name.id in called
        for name in names
        if name.id not in bound and not COLUMN.fullmatch(name.id)
    }


def read_covariates(tokens: Sequence[Token], columns: Columns) -> CovariateTerms:
    """Expand the operators with patsy, and find the columns in each expression."""
    positions: list[int] = []
    found: dict[str, Expression] = {}
    groups = list(_groups(tokens))
    columns.check_bare([group[0] for group in groups])
    leaves: list[Token] = []
    for group in groups:
        leaf = group[0]
        if len(group) == 1 and leaf.extra.isdecimal():
            leaf = number(leaf)
        elif leaves and leaves[-1].type == "**" and leaf.type != "(":
            leaf = Token(NAME, leaf.origin, leaf.extra)  # parse() refuses such an exponent
        elif leaf.type not in (*PRECEDENCE, "(", ")", "|"):
            expression = _expression(group, columns, positions)
            key = f"offset({expression.code})" if expression.is_offset else expression.code
            key = EvalFactor(key).code
            found.setdefault(key, expression)
            leaf = Token(NAME, expression.origin, key)
        leaves.append(leaf)
    tree = parse(leaves)
    try:
        _check_powers(tree)
        described = ModelDesc.from_formula(ParseNode("~", None, [tree], tree.origin))
    except RecursionError:
        raise ValueError("The formula has too many covariates to read. Use exog=.") from None
    index = {key: i for i, key in enumerate(found)}
    terms = [tuple(index[f.code] for f in term.factors) for term in described.rhs_termlist]
    for i, expression in enumerate(found.values()):
        sizes = [len(term) for term in terms if i in term]
        if not sizes:
            message = f"{expression.name} is only removed after the bar. Leave it out, or move "
            raise error(message + "the removal before the bar.", expression.origin)
        if expression.is_offset and sizes != [1]:
            message = f"offset({expression.name}) cannot be in an interaction. Add it with '+'."
            raise error(message, expression.origin)
    return CovariateTerms(tuple(positions), tuple(found.values()), tuple(filter(None, terms)))


def _check_powers(node: ParseNode) -> None:
    """Refuse ``age**2``, which R and patsy quietly read as ``age``."""
    if node.type == "**" and node.args[0].type == NAME:
        base, exponent = (arg.origin.relevant_code() for arg in node.args)
        message = (
            f"After the bar, a power crosses terms. For arithmetic, write I({base}**{exponent})."
        )
        raise error(message, node.origin)
    for arg in node.args:
        _check_powers(arg)


def _groups(tokens: Sequence[Token]) -> Iterator[list[Token]]:
    """Each operator or bracket of the formula alone, and each expression's tokens together."""
    group: list[Token] = []
    opened: list[Token] = []
    for token in tokens:
        ends = token.type in (*PRECEDENCE, ")", "|") or (token.type == "(" and not group)
        if ends and not opened:
            if group:
                yield group
            yield [token]
            group = []
            continue
        group.append(token)
        if token.type in ("(", "[", "{"):
            opened.append(token)
        elif token.type in (")", "]", "}") and opened:
            opened.pop()
    if opened:
        message = f"The formula has a {opened[-1].extra!r} that is never closed. Close it."
        raise error(message, opened[-1].origin)
    if group:
        yield group


def _bare_column(word: str, following: str, columns: Columns) -> str | None:
    """The column that a word such as ``age``, ``a.b`` or ``age.clip`` starts with, if any."""
    if _LITERAL.fullmatch(word) or following == "=":
        return None
    if following != "(" and word in columns:
        return word
    while word := word.rpartition(".")[0]:
        if word in columns and word not in ("np", "numpy"):
            return word
    return None


def _expression(group: Sequence[Token], columns: Columns, positions: list[int]) -> Expression:
    """Turn tokens into code, appending the columns that are new to `positions`."""
    origin = Origin.combine(group)
    pieces, spelling, end = [], {}, origin.start
    for token, following in zip(group, [*(t.type for t in group[1:]), ""], strict=True):
        piece = token.extra
        if piece in ("^", "#"):
            remedy = "Write ** for a power." if piece == "^" else "Remove it, or use backticks."
            raise error(f"{piece!r} cannot be used in an expression. {remedy}", token.origin)
        name, position = None, None
        if token.type == "quoted":
            name, position = piece, columns.find_quoted(token)
        elif token.type == "word" and (name := _bare_column(piece, following, columns)):
            position = columns.find(name, token.origin)
        if name and position is not None:
            if position not in positions:
                positions.append(position)
            spelling[placeholder := f"_col{positions.index(position)}"] = name
            piece = placeholder + piece[len(name) :]
        pieces.append(" " * (token.origin.start > end) + piece)
        end = token.origin.end
    code = "".join(pieces)
    try:
        tree = ast.parse(code, mode="eval").body
    except (SyntaxError, ValueError):
        if len(group) == 1 and group[0].type == "word" and code != ".":
            raise columns.unknown(code, origin) from None
        raise error(
            f"Cannot read the covariate {origin.relevant_code()!r}. Join covariates with '+', "
            "name each one, and put unusual names in backticks.",
            origin,
        ) from None
    names = free_names(tree)
    if not spelling:
        words = [t for t in group if t.type == "word" and names.get(t.extra.split(".")[0]) is False]
        words = [t for t in words if t.extra.split(".")[0] not in KNOWN] or words
        remedy = (
            " A covariate must use a column, so add the values to the data if they are not in it."
        )
        if words:
            raise columns.unknown(words[0].extra, words[0].origin, remedy)
        raise error(f"{origin.relevant_code()} uses no column.{remedy}", origin)
    is_offset = False
    if names.get("offset"):
        match tree:
            case ast.Call(ast.Name("offset"), [inner], []) if "offset" not in free_names(inner):
                code, is_offset = code[code.index("(") + 1 : -1].strip(" ,"), True
            case _:
                message = "offset() takes one expression and stands alone: + offset(log(depth))."
                raise error(message, origin)
    code = EvalFactor(code).code
    name = COLUMN.sub(lambda match: spelling.get(match.group(), match.group()), code)
    return Expression(name, code, origin, is_offset)
