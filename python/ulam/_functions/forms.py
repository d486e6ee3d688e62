"""The ways in which a function may take points."""

import inspect
import types
from typing import Any, Literal, NamedTuple

import numpy as np

from ulam._tracer import attribute
from ulam._types import Layout, UserFunction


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
            # This is quicker than to iterate over an array.
            return tuple([x[axis] for axis in range(len(x))])
        if not self.groups:
            return (x.T if self.packing == "rows" else x,)
        arguments, first = [], 0
        for size, scalar in self.groups:
            arguments.append(x[first] if scalar else x[first : first + size])
            first += size
        return tuple(part.T if self.packing == "rows" else part for part in arguments)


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
    if isinstance(attribute(f, "nin"), int):
        return f.nin, f.nin  # type: ignore[attr-defined]
    try:
        parameters = inspect.signature(f).parameters.values()
    except Exception:
        return None
    positional = [p for p in parameters if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)]
    is_open = any(p.kind == p.VAR_POSITIONAL for p in parameters)
    return sum(p.default is p.empty for p in positional), np.inf if is_open else len(positional)


def same_parameters(f: UserFunction, g: UserFunction) -> bool:
    """Whether two functions need equally many positional arguments."""
    return (_arity(f) or (0,))[0] == (_arity(g) or (0,))[0]


def _declared_form(f: UserFunction) -> Form | None:
    """That of a batch integrand of `vegas`."""
    if not any(str(base.__module__).startswith("vegas") for base in type(f).__mro__):
        return None
    return {"lbatch": ROWS, "rbatch": COLUMNS}.get(str(attribute(f, "fcntype")))


def has_first_parameter(f: UserFunction, extra: int) -> bool:
    """Whether it needs one argument before `args`, so that any further ones have defaults."""
    return (_arity(f) or (0,))[0] - extra == 1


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
    if layout is None and (form := _declared_form(f)):
        return [[form]]
    if most < 1 or (least > 1 and not least <= d <= most):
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
        groups = [together, apart] if most >= d else [together]
    groups = [[form for form in group if layout in (None, form.layout)] for group in groups]
    if not any(groups):
        raise TypeError(
            f"{name} takes an argument for each coordinate; pass layout='args' or 'point', or none"
        )
    return [group for group in groups if group]
