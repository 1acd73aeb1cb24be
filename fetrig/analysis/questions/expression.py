"""A formula's text, its value and its unit. It is evaluated by simpleeval, and never as Python."""

import ast
import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

import numpy as np

from fetrig.analysis.questions.dimensions import Dimension, dimension_of, product, unit_text
from fetrig.data.constants import BOLTZMANN, EPS0, Q
from fetrig.data.errors import suggest
from fetrig.data.options import OptionError

CONSTANTS = {
    "pi": (math.pi, ""),
    "q": (Q, "C"),
    "k": (BOLTZMANN, "V C/K"),
    "kB": (BOLTZMANN, "V C/K"),
    "eps0": (EPS0, "F/m"),
}
AS_PRINTED = {name: name.lower() for name in ("Vg", "Vd", "Vb", "Vs", "Id", "Ig", "Is", "Ib")}
"""The columns as axes and tables spell them, which a formula may too."""
DERIVATIVE = "deriv"
"""`deriv(y)` is along the sweep, and `deriv(y, x)` is dy/dx."""

_FUNCTIONS: dict[str, Callable[[Any], Any]] = {"abs": np.abs, "sqrt": np.sqrt, "exp": np.exp}
_FUNCTIONS |= {"log10": np.log10, "log": np.log, "ln": np.log}
_OPERATORS = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}
_SPELLINGS = str.maketrans({"^": "**", "−": "-", "·": "*", "×": "*", "\n": " ", "\t": " "})
_WORD = re.compile(r"`[^`]+`|(?<![\w.])[^\W\d]\w*")
_LONGEST = 400
_DEEPEST = 40
_LARGEST_POWER = 1000
_MOST_DERIVATIVES = 4
_ALLOWED = f"numbers, names, + - * / ^, brackets and {', '.join([*_FUNCTIONS, DERIVATIVE])}"


@dataclass(frozen=True)
class Formula:
    """Arithmetic on named numbers or arrays, such as "gm/abs(id)"."""

    text: str
    names: tuple[str, ...] = field(compare=False)
    """What it needs, in order of appearance. The constants are not among them."""
    _tree: ast.expr = field(compare=False, repr=False)

    @classmethod
    def parse(cls, text: "str | Formula") -> "Formula":
        """A mistake is an `InputError` that is a `ValueError` too."""
        if isinstance(text, Formula):
            return text
        text = _WORD.sub(lambda word: AS_PRINTED.get(word[0], word[0]), str(text).strip())
        try:
            tree, names = _parse(text)
            made = cls(text, tuple(name for name in names if name not in CONSTANTS), tree)
            made._check(tree)
        except ValueError as error:
            raise OptionError(f"the formula {text!r:.60} {error}") from None
        return made

    def __str__(self) -> str:
        return self.text

    @property
    def has_derivative(self) -> bool:
        return bool(_derivatives(self._tree))

    def with_parts(self, parts: "Mapping[str, Formula]") -> "Formula":
        """The formula with others written out in place of their names."""
        if parts.keys().isdisjoint(self.names):
            return self
        return Formula.parse(
            _WORD.sub(lambda m: f"({parts[m[0]]})" if m[0] in parts else m[0], self.text)
        )

    def evaluate(self, values: Mapping[str, Any], along: Callable[[Any], Any] | None = None) -> Any:
        """The number or the array, with NaN where it is not finite.

        `along` gives an array's derivative along its sweep, for `deriv`.
        """
        if missing := [name for name in self.names if name not in values]:
            cause = f"names {missing[0]!r}, which is unknown; {suggest(missing[0], values)}"
            raise OptionError(f"the formula {self.text!r:.60} {cause}")
        if along is None and self.has_derivative:
            raise OptionError(f"the formula {self.text!r:.60} has a derivative, so needs a sweep")
        found = _evaluate(self._tree, values, along)
        return np.where(np.isfinite(found), found, np.nan)[()]

    def unit(self, units_by_name: Mapping[str, str], axis_unit: str = "") -> str:
        """The SI unit; empty if there is none, or if the units do not fit each other."""
        try:
            return unit_text(_dimension(self._tree, units_by_name, axis_unit) or {})
        except ValueError:
            return ""

    def unit_mistake(self, units_by_name: Mapping[str, str]) -> str:
        """What is wrong with the units, such as "adds V and A". It is empty if they fit."""
        try:
            _dimension(self._tree, units_by_name, "")
        except ValueError as error:
            return str(error)
        return ""

    def _check(self, node: ast.expr) -> None:
        """Refuse all but arithmetic, and numbers that no float holds."""
        match node:
            case ast.Name():
                return
            case ast.Constant(value=int() | float()):
                parts = []
            case ast.BinOp() if type(node.op) in _OPERATORS:
                parts = [node.left, node.right]
            case ast.UnaryOp() if type(node.op) in _OPERATORS:
                parts = [node.operand]
            case ast.Call(func=ast.Name(id=name), args=parts, keywords=[]):
                if name not in (known := (*_FUNCTIONS, DERIVATIVE)):
                    raise ValueError(f"calls {name!r}, which is unknown; {suggest(name, known)}")
                if not 1 <= len(parts) <= 1 + (name == DERIVATIVE):
                    raise ValueError(f"gives {name} {len(parts)} arguments")
            case _:
                raise ValueError(f"may hold only {_ALLOWED}")
        for part in parts:
            self._check(part)
        if (value := _constant(node)) is not None and not math.isfinite(value):
            raise ValueError("has a number that is too large, or has no value")
        is_power = isinstance(node, ast.BinOp) and isinstance(node.op, ast.Pow)
        if is_power and abs(_constant(parts[1]) or 0) > _LARGEST_POWER:
            raise ValueError(f"has a power that is too large; the most is {_LARGEST_POWER}")


def _parse(text: str) -> tuple[ast.expr, list[str]]:
    if len(text) > _LONGEST:
        raise ValueError(f"is too long; the most is {_LONGEST} characters")
    # Python would refuse the column `is`, and fold the letter µ. So it sees stand-ins.
    words: list[str] = []

    def stand_in(match: re.Match[str]) -> str:
        words.append(match[0].strip("`"))
        return f" _{len(words) - 1} "

    plain = _WORD.sub(stand_in, text).translate(_SPELLINGS)
    try:
        if re.search(r"[#\\'\"]|\d(?![eE][-+]?\d)[^\W\d]", plain):
            raise SyntaxError
        tree = ast.parse(plain.strip(), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise ValueError(f"cannot be read; write {_ALLOWED}, with numbers in SI") from None
    nodes = list(ast.walk(tree))
    called = [node.func for node in nodes if isinstance(node, ast.Call)]
    named = sorted((n for n in nodes if isinstance(n, ast.Name)), key=lambda n: n.col_offset)
    for name in named:
        if not re.fullmatch(r"_[0-9]+", name.id) or int(name.id[1:]) >= len(words):
            raise ValueError(f"cannot be read; write {_ALLOWED}")
        name.id = words[int(name.id[1:])]
    if _depth(tree) > _DEEPEST or len(_derivatives(tree)) > _MOST_DERIVATIVES:
        raise ValueError("would take too long; split it into several definitions")
    for node in nodes:
        if isinstance(node, ast.Constant) and isinstance(node.value, int):
            node.value = float(str(node.value))  # whole numbers would grow without limit
    return tree, list(dict.fromkeys(name.id for name in named if name not in called))


def _depth(tree: ast.AST) -> int:
    level, depth = [tree], 0
    while level := [child for node in level for child in ast.iter_child_nodes(node)]:
        depth += 1
    return depth


def _derivatives(tree: ast.expr) -> list[ast.expr]:
    called = (node.func for node in ast.walk(tree) if isinstance(node, ast.Call))
    return [each for each in called if isinstance(each, ast.Name) and each.id == DERIVATIVE]


def _evaluate(tree: ast.expr, values: Mapping[str, Any], along: Any = None) -> Any:
    from simpleeval import SimpleEval

    def deriv(y: Any, x: Any = None) -> Any:
        return along(y) if x is None else along(y) / along(x)

    names: dict[str, Any] = {name: value for name, (value, _) in CONSTANTS.items()}
    used = (node.id for node in ast.walk(tree) if isinstance(node, ast.Name))
    names |= {name: np.asarray(values[name], float)[()] for name in used if name in values}
    evaluator = SimpleEval(_OPERATORS, {**_FUNCTIONS, DERIVATIVE: deriv}, names)
    with np.errstate(all="ignore"):
        return evaluator.eval("", previously_parsed=tree)


def _constant(node: ast.expr) -> float | None:
    """The value of a part that holds only numbers."""
    names = [each for each in ast.walk(node) if isinstance(each, ast.Name)]
    called = [each.func for each in ast.walk(node) if isinstance(each, ast.Call)]
    if any(name not in called or name.id == DERIVATIVE for name in names):
        return None
    return float(_evaluate(node, {}))


def _dimension(node: ast.expr, units: Mapping[str, str], axis: str) -> Dimension | None:
    """None for a bare number, which takes the unit of whatever it is added to."""
    if isinstance(node, ast.Name):
        return dimension_of(units.get(node.id, CONSTANTS.get(node.id, (0, ""))[1]))
    parts = node.args if isinstance(node, ast.Call) else ast.iter_child_nodes(node)
    found = [_dimension(part, units, axis) for part in parts if isinstance(part, ast.expr)]
    if all(each is None for each in found):
        return None
    first, last = found[0] or {}, found[-1] or {}
    match node:
        case ast.BinOp(op=ast.Add() | ast.Sub()):
            if None not in found and first != last:
                texts = (unit_text(each) or "a bare number" for each in (first, last))
                raise ValueError(f"adds {' and '.join(texts)}")
            return first or last
        case ast.BinOp(op=ast.Mult() | ast.Div()):
            return product(first, last, 1 if isinstance(node.op, ast.Mult) else -1)
        case ast.BinOp():
            if (power := _constant(node.right)) is None and first:
                raise ValueError(f"raises {unit_text(first)} to a power that varies")
            return product({}, first, Fraction(power or 0).limit_denominator(100))
        case ast.Call(func=ast.Name(id="sqrt")):
            return product({}, first, Fraction(1, 2))
        case ast.Call(func=ast.Name(id="deriv")):
            return product(first, last if len(found) > 1 else dimension_of(axis), -1)
        case ast.Call(func=ast.Name(id=name)) if name != "abs":
            return {}
    return first
