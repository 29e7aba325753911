"""The text form of risk measures and samplers: names, calls, sums and multiples.

Python's parser builds the tree. Nothing is executed: only the nodes handled below have a meaning.
"""

import ast
import inspect
import operator
import re
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from .errors import InputError, shown

MAX_LENGTH = 2000  # Characters. Longer text is a mistake, and could exhaust Python's parser.
MAX_DEPTH = 100  # Well within Python's limit on recursion.

_OPERATORS = {ast.Add: operator.add, ast.Mult: operator.mul, ast.Div: operator.truediv}
_QUOTED = re.compile(r"""'(?:[^'\\]|\\.)*+'?|"(?:[^"\\]|\\.)*+"?""")
_TRUTH = {"true": True, "false": False}


def number_text(value: float) -> str:
    """The shortest text that reads back as `value`.

    >>> number_text(2.0), number_text(0.1)
    ('2', '0.1')
    """
    return repr(float(value)).removesuffix(".0")


def value_text(value: object) -> str:
    """An argument as the text form writes it."""
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(value_text, value))}]"
    if isinstance(value, float):
        return number_text(value)
    return repr(value) if isinstance(value, str) else str(value)


def call_text(name: str, options: Mapping[str, object]) -> str:
    """A name with its options, if it has any.

    >>> call_text("lattice", {"method": "korobov", "tent": True})
    "lattice(method='korobov', tent=True)"
    """
    listed = ", ".join(f"{key}={value_text(value)}" for key, value in options.items())
    return f"{name}({listed})" if listed else name


@dataclass(frozen=True)
class Notation:
    """Parses text that stands for a `result`. `names` has the constructors that it may call."""

    kind: str
    result: type
    names: Mapping[str, Callable[..., Any]]
    example: str
    aliases: Mapping[str, str] = field(default_factory=dict)

    def read(self, given: object) -> Any:
        """Return `given` if it is a `result` already, or else what its text stands for."""
        if isinstance(given, self.result):
            return given
        if isinstance(given, type) and issubclass(given, self.result):
            raise InputError(f"The {self.kind} is a class. Call it: {given.__name__}(...).")
        if not isinstance(given, str):
            raise InputError(
                f"The {self.kind} must be a {self.result.__name__} or text such as "
                f"{self.example!r}, got {shown(given)}."
            )
        if len(given) > MAX_LENGTH:
            raise InputError(f"The {self.kind} has over {MAX_LENGTH} characters, the limit.")
        try:
            parsed = self._evaluate(self._tree(given), depth=0)
            if not isinstance(parsed, self.result):
                raise self._malformed()
        except InputError as error:
            text = given if len(given) <= 80 else given[:77] + "..."
            raise InputError(f"Cannot read the {self.kind} {text!r}: {error}") from None
        return parsed

    def _malformed(self) -> InputError:
        return InputError(f"write it like {self.example!r}.")

    def _tree(self, text: str) -> ast.expr:
        if "#" in _QUOTED.sub("", text):  # Python would drop the rest.
            raise InputError("it cannot hold a comment. Leave out the # and what is not meant.")
        try:
            with warnings.catch_warnings(action="ignore"):
                return ast.parse(re.sub(r"[\r\n]", " ", text).strip(), mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise self._malformed() from None

    def _evaluate(self, node: ast.expr, depth: int) -> Any:
        if depth > MAX_DEPTH:
            raise InputError(f"it is nested over {MAX_DEPTH} deep, the limit.")
        match node:
            case ast.Constant(value=int() | float() | str() as value):
                return value
            case ast.List(elts=items) | ast.Tuple(elts=items):
                return [self._evaluate(item, depth + 1) for item in items]
            case ast.Name(id=name) if name.lower() in _TRUTH:
                return _TRUTH[name.lower()]
            case ast.Name(id=name):
                return self._call(name, [], {})
            case ast.Call(func=ast.Name() | ast.Attribute(value=ast.Name())):
                args = [self._evaluate(arg, depth + 1) for arg in node.args]
                options = self._options(node.keywords, depth + 1)
                return self._call(ast.unparse(node.func), args, options)
            case ast.UnaryOp(op=ast.USub(), operand=operand):
                return self._apply(operator.mul, -1, self._evaluate(operand, depth + 1))
            case ast.BinOp(left=left, op=ast.Sub(), right=right):
                negated = ast.UnaryOp(ast.USub(), right)
                return self._evaluate(ast.BinOp(left, ast.Add(), negated), depth)
            case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
                sides = self._evaluate(left, depth + 1), self._evaluate(right, depth + 1)
                return self._apply(_OPERATORS[type(op)], *sides)
        raise self._malformed()

    def _options(self, keywords: list[ast.keyword], depth: int) -> dict[str, Any]:
        options: dict[str, Any] = {}
        for word in keywords:
            if word.arg is None:
                raise self._malformed()
            key = word.arg.lower()
            if key in options:
                raise InputError(f"{key} is given twice. Keep one.")
            options[key] = self._evaluate(word.value, depth)
        return options

    def _apply(self, operation: Callable[[Any, Any], Any], left: Any, right: Any) -> Any:
        if isinstance(left, str | list) or isinstance(right, str | list):
            raise self._malformed()  # Python would repeat them, to any length.
        try:
            return operation(left, right)
        except (TypeError, ArithmeticError):
            raise self._malformed() from None

    def _call(self, name: str, args: list[Any], keywords: dict[str, Any]) -> Any:
        name = self.aliases.get(name.lower(), name.lower())
        if name not in self.names:
            raise InputError(f"{name!r} is unknown. The names are {', '.join(self.names)}.")
        signature = inspect.signature(self.names[name])
        try:
            signature.bind(*args, **keywords)
        except TypeError as error:
            raise InputError(f"{error} in {name}({', '.join(signature.parameters)}).") from None
        try:
            return self.names[name](*args, **keywords)
        except OverflowError:
            raise InputError(f"the numbers in {name}(...) are too large.") from None
