"""The ways in which a function may take points, each turned into the core's one way."""

import inspect
import types
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np

from ulam._errors import PerformanceWarning, brief, warn
from ulam._types import Array, Floats, Layout, UserFunction

# Calls of one point each, after which a run counts as long.
LONG_RUN = 50_000


class Form(NamedTuple):
    # Points as the columns or the rows of one array, or an argument for each coordinate.
    packing: Literal["columns", "rows", "apart"]
    pointwise: bool = False
    # See `Probe.groups`.
    groups: tuple[tuple[int, bool], ...] = ()

    @property
    def layout(self) -> Layout:
        names: dict[str, Layout] = {"columns": "dn", "rows": "nd", "apart": "args"}
        return "point" if self.pointwise else names[self.packing]

    def pack(self, x: Any) -> tuple[Any, ...]:
        """The arguments for points of shape (d, n), or for one of shape (d,)."""
        if self.packing == "apart":
            return tuple(x)
        arguments, first = [], 0
        for size, scalar in self.groups:
            arguments.append(x[first] if scalar else x[first : first + size])
            first += size
        return tuple(part.T if self.packing == "rows" else part for part in arguments or [x])


COLUMNS, ROWS, APART = Form("columns"), Form("rows"), Form("apart")
POINT, POINT_APART = Form("columns", pointwise=True), Form("apart", pointwise=True)


def quietly() -> np.errstate:
    """Silences NumPy's warnings, since ulam tries extreme points and checks every value itself.

    What the user has set to raise still raises.
    """
    settings: Any = {kind: "ignore" for kind, action in np.geterr().items() if action == "warn"}
    return np.errstate(**settings)


def _arity(f: UserFunction) -> tuple[int, float] | None:
    """The least and the most positional arguments that `f` takes, if it says."""
    if isinstance(f, types.FunctionType) and not vars(f):
        # This is many times quicker than asking for a signature.
        count, is_open = f.__code__.co_argcount, bool(f.__code__.co_flags & inspect.CO_VARARGS)
        return count - len(f.__defaults__ or ()), np.inf if is_open else count
    if isinstance(f, np.vectorize):
        return _arity(f.pyfunc)
    if isinstance(getattr(f, "nin", None), int):
        return f.nin, f.nin  # type: ignore[attr-defined]
    try:
        parameters = inspect.signature(f).parameters.values()
    except (TypeError, ValueError):
        return None
    positional = [p for p in parameters if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)]
    is_open = any(p.kind == p.VAR_POSITIONAL for p in parameters)
    return sum(p.default is p.empty for p in positional), np.inf if is_open else len(positional)


def same_parameters(f: UserFunction, g: UserFunction) -> bool:
    """Whether two functions need equally many positional arguments."""
    return (_arity(f) or (0,))[0] == (_arity(g) or (0,))[0]


def candidates(
    f: UserFunction,
    name: str,
    d: int,
    scalar: bool,
    extra: int,
    layout: Layout | None,
    joined: tuple[tuple[int, bool], ...],
) -> list[list[Form]]:
    """The forms to try, in order. Two lists, where the signature leaves the choice open."""
    together, apart = [COLUMNS, ROWS, POINT], [APART, POINT_APART]
    least, most = (count - extra for count in _arity(f) or (0, np.inf))
    if joined:
        paired = [form._replace(groups=joined) for form in together] * (least <= 2 <= most)
        spread = apart * (least <= d <= most)
        forms = (
            spread + paired if least > 2 or all(scalar for _, scalar in joined) else paired + spread
        )
        if not forms:
            raise TypeError(
                f"{name} must take two points, or each of their {d} coordinates, and then the "
                f"{extra} in args"
            )
        return [[form for form in forms if layout in (None, form.layout)] or forms]
    if most < 1 or (least > 1 and least != d and not (layout == "args" and least < d <= most)):
        raise TypeError(
            f"{name} takes {least + extra} positional arguments, but there are {d} coordinates and"
            f" {extra} in args; it must take the point, or each coordinate, and then args"
        )
    if d == 1:
        groups = [apart + together if scalar else [COLUMNS, ROWS, POINT_APART, POINT, APART]]
        layout = "args" if scalar and layout == "dn" else layout
    elif least > 1 or layout == "args":
        groups = [apart]
    else:
        groups = [together, apart] if least < 1 and most >= d else [together]
    groups = [[form for form in group if layout in (None, form.layout)] for group in groups]
    if not any(groups):
        raise TypeError(
            f"{name} takes an argument for each coordinate; pass layout='args' or 'point', or none"
        )
    return [group for group in groups if group]


def numbers(value: Any, name: str) -> Array:
    """What a function returned, as an array of numbers. The items of a list may broadcast."""
    if isinstance(value, (list, tuple)) and value:
        return np.array(np.broadcast_arrays(*(numbers(item, name) for item in value)))
    if type(value).__name__ == "MaskedArray":
        value = (value + 0.0).filled(np.nan)
    array = np.asarray(value)
    if array.dtype.kind in "biufc":
        return array
    if array.dtype.kind == "O" and not any(
        item is None or isinstance(item, str) for item in array.flat
    ):
        for kind in (float, complex):
            try:
                return array.astype(kind)
            except (TypeError, ValueError):
                continue
    raise TypeError(f"{name} must return real or complex numbers, and returned {brief(value)}")


def is_range_error(error: Exception) -> bool:
    """Whether `math` raised where NumPy would have given inf or nan."""
    text = str(error)
    return isinstance(error, (OverflowError, ZeroDivisionError)) or (
        type(error) is ValueError
        and (text == "math domain error" or (text.startswith("expected a") and "input" in text))
    )


@dataclass
class Call:
    """A function with its form: from (d, n) points to (k, n) doubles."""

    f: UserFunction
    name: str
    args: tuple[Any, ...]
    form: Form
    dimension: int
    # Of the value at one point.
    shape: tuple[int, ...] = ()
    points_first: bool = False
    is_complex: bool = False
    calls: int = field(default=0, repr=False)

    def at_point(self, point: Floats) -> Any:
        arguments = point.tolist() if self.form.packing == "apart" else self.form.pack(point)
        return self.f(*arguments, *self.args)

    def raw(self, x: Floats) -> Any:
        """The values as the function arranges them. Pointwise ones have the points first."""
        if not self.form.pointwise:
            return numbers(self.f(*self.form.pack(x), *self.args), self.name)
        f, args, values = self.f, self.args, []
        for arguments in (
            x.T.tolist() if self.form.packing == "apart" else map(self.form.pack, x.T.copy())
        ):
            try:
                values.append(f(*arguments, *args))
            except (ArithmeticError, ValueError) as error:
                # If this nan matters, `Prepared.explain` raises the error after all.
                if not is_range_error(error):
                    raise
                values.append(np.nan)
        if set(map(type, values)) <= {float, int, bool, np.float64}:
            return np.array(values, dtype=float).reshape(-1, *[1] * len(self.shape)) + np.zeros(
                self.shape
            )
        return numbers(values, self.name)

    def arrange(self, values: Array, count: int) -> Floats:
        expected = (count, *self.shape) if self.points_first else (*self.shape, count)
        if values.shape != expected:
            if [n for n in values.shape if n != 1] != [n for n in expected if n != 1]:
                raise ValueError(
                    f"{self.name} returned shape {values.shape} for {count} points, where "
                    f"{expected} was expected; it must return the same number of values for every "
                    "point"
                )
            values = values.reshape(expected)
        rows = values.reshape(count, -1).T if self.points_first else values.reshape(-1, count)
        if self.is_complex:
            rows = np.stack([rows.real, rows.imag], axis=1).reshape(-1, count)
        elif rows.dtype.kind == "c":
            raise TypeError(
                f"{self.name} returned complex values after real ones; add 0j to what it returns"
            )
        return (
            np.require(rows, float, "A") if rows.dtype != float or not rows.flags.aligned else rows
        )

    def __call__(self, x: Floats) -> Floats:
        count = x.shape[1]
        if self.form.pointwise:
            self.calls += count
            if self.calls - count < LONG_RUN <= self.calls:
                warn(
                    f"{self.name} is being called one point at a time, which is slow. Write it "
                    "with NumPy functions that take arrays (np.where for an if), or pass a smaller "
                    "n or a tolerance.",
                    PerformanceWarning,
                )
        return self.arrange(self.raw(x), count)
