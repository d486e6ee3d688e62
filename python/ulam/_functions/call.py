"""A function with its form: from (d, n) points to (k, n) doubles."""

import time
from typing import Any

import numpy as np

from ulam import _deadline
from ulam._core import discrepancy
from ulam._errors import PerformanceWarning, brief, warn
from ulam._functions.failures import Failures
from ulam._functions.forms import Form
from ulam._names import Names
from ulam._types import Array, Floats, UserFunction
from ulam._units import Gauge

# Calls of one point each, after which a run counts as long.
LONG_RUN = 50_000

# A run evaluates one point of a batch alone after this many, and again at each such factor on.
_FIRST_SPOT_CHECK, _SPOT_CHECK_FACTOR = 4096, 3

# An iterative solver may stop a little sooner or later, depending on its batch.
SOLVER_TOLERANCE = 1e-4

# Of the numbers in one value.
MAX_OUTPUTS = 2**20

_PLAIN = {float, int, bool, np.float64}


class MisreadError(Exception):
    """A run has found that `call` must run in a slower way. The text says why."""

    def __init__(self, call: "Call", reason: str) -> None:
        super().__init__(reason)
        self.call = call


class TooManyOutputsError(ValueError):
    """No other form of the function is worth trying."""


def numbers(value: Any, gauge: Gauge) -> Array:
    """What a function returned, as an array of numbers. The items of a list may broadcast."""
    if isinstance(value, (list, tuple)) and value:
        return np.array(np.broadcast_arrays(*(numbers(item, gauge) for item in value)))
    if type(value) is np.ndarray and gauge.is_settled and value.dtype.kind in "biufc":
        return value
    value = gauge.magnitude(value)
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
    raise TypeError(
        f"{gauge.name} must return real or complex numbers, and returned {brief(value)}"
    )


def is_range_error(error: Exception) -> bool:
    """Whether `math` raised where NumPy would have given inf or nan."""
    text = str(error)
    return isinstance(error, (OverflowError, ZeroDivisionError)) or (
        type(error) is ValueError
        and (text == "math domain error" or (text.startswith("expected a") and "input" in text))
    )


def may_be_about_form(error: Exception) -> bool:
    kinds = (TypeError, ValueError, IndexError, AttributeError, AssertionError)
    if isinstance(error, TooManyOutputsError):
        return False
    return isinstance(error, kinds) or type(error).__module__.startswith(("numba", "ctypes"))


class Call:
    def __init__(
        self, f: UserFunction, name: str, args: tuple[Any, ...], form: Form, dimension: int
    ) -> None:
        self.f, self.name, self.args, self.form, self.dimension = f, name, args, form, dimension
        self.gauge, self.names = Gauge(name), Names(name)
        # The least that a point has taken it, once it has been timed.
        self.seconds = np.inf
        # Of the value at one point.
        self.shape: tuple[int, ...] = ()
        self.points_first = self.is_complex = False
        # The relative change that another batch may make to a value.
        self.tolerance = SOLVER_TOLERANCE
        # Whether a form for batches is given batches of one point.
        self.is_alone = False
        # Another reading that agreed with this one, for the points where a branch refuses this.
        self.twin: Call | None = None
        self.evaluations, self.next_spot_check = 0, np.inf
        # Present once its form is known, so that an exception no longer speaks against that.
        self.failures: Failures | None = None

    def __getstate__(self) -> dict[str, Any]:
        """Only the process that studied the function can change its reading."""
        return vars(self) | {"next_spot_check": np.inf}

    @property
    def is_pointwise(self) -> bool:
        return self.form.pointwise or self.is_alone

    def at_point(self, point: Floats) -> Any:
        arguments = point.tolist() if self.form.packing == "apart" else self.form.pack(point)
        return self.listed(self.f(*arguments, *self.args))

    def listed(self, value: Any, count: int = 0) -> Any:
        """See `Names.listed`."""
        return self.names.listed(value, self._shape_of, count)

    def _shape_of(self, part: Any) -> tuple[int, ...]:
        if isinstance(part, list | tuple):
            return (len(part), *max(map(self._shape_of, part), key=len, default=()))
        return tuple(np.shape(part))

    def raw(self, x: Floats) -> Any:
        """The values as the function arranges them. Pointwise ones have the points first."""
        _deadline.check()
        start, count = time.perf_counter(), x.shape[1]
        if self.form.pointwise:
            values = self._point_by_point(x)
        else:
            values = numbers(self.listed(self.f(*self.form.pack(x), *self.args), count), self.gauge)
        self.seconds = min(self.seconds, (time.perf_counter() - start) / max(count, 1))
        if values.size > MAX_OUTPUTS * count:
            raise TooManyOutputsError(
                f"{self.name} returned {values.size // count:,} numbers for each point, and the "
                f"most is {MAX_OUTPUTS:,}; integrate fewer at once"
            )
        return values

    def _point_by_point(self, x: Floats) -> Any:
        f, args, values, is_plain = self.f, self.args, [], True
        points = x.T.tolist() if self.form.packing == "apart" else map(self.form.pack, x.T.copy())
        for arguments in _deadline.watched(points):
            try:
                value = f(*arguments, *args)
            except (ArithmeticError, ValueError) as error:
                # If this nan matters, `Prepared.explain` raises the error after all.
                if not is_range_error(error):
                    raise
                value = np.nan
            if type(value) not in _PLAIN or (self.names.layout and value == value):
                # The function may fill the same array each time.
                value, is_plain = numbers(self.listed(value), self.gauge).copy(), False
            values.append(value)
        if not is_plain:
            self.gauge.magnitude(np.array([value for value in values if type(value) in _PLAIN]))
            return np.array(np.broadcast_arrays(*values))
        array = self.gauge.magnitude(np.array(values, dtype=float))
        return array.reshape(-1, *[1] * len(self.shape)) + np.zeros(self.shape)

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

    def one_by_one(self, x: Floats) -> Floats:
        """The values from batches of one point. A single number stands for all outputs."""
        shape = (1, *self.shape) if self.points_first else (*self.shape, 1)
        values = []
        for point in x.T.copy():
            value = self.raw(point[:, None])
            values.append(
                self.arrange(np.full(shape, value) if value.ndim == 0 else value.copy(), 1)
            )
        return values[0] if len(values) == 1 else np.concatenate(values, axis=1)

    def alone(self, x: Floats) -> Floats | None:
        """The same, or None if it needs a batch, and so has no value for one point alone."""
        try:
            return self.one_by_one(x)
        except Exception as error:
            if may_be_about_form(error) or isinstance(error, ArithmeticError):
                return None
            raise

    def values(self, x: Floats) -> Floats:
        """It may change `x`, and its next call may change the result."""
        try:
            return self.one_by_one(x) if self.is_alone else self.arrange(self.raw(x), x.shape[1])
        except (TypeError, IndexError, AttributeError):
            if self.twin is None:
                raise
        if x.shape[1] == 1:
            return self.twin.values(x)
        return np.hstack([self.values(x[:, [column]]) for column in range(x.shape[1])])

    def recover(self, x: Floats, error: Exception) -> Floats:
        """After `error` was raised for a batch: its values, with nan where the function raises."""
        if self.failures is None or isinstance(error, MisreadError | TooManyOutputsError):
            raise error
        return self.failures.recover(self.values, x, error, self.is_pointwise)

    def guarded(self, x: Floats) -> Floats:
        """The values as a run gets them."""
        try:
            return self.values(x.copy())
        except Exception as error:
            return self.recover(x, error)

    def start_spot_checks(self) -> None:
        if self.tolerance < np.inf and not self.is_pointwise:
            self.next_spot_check = self.evaluations + _FIRST_SPOT_CHECK

    def _spot_check(self, x: Floats, values: Floats) -> None:
        """The run's own batches are far larger than any probe's, and cross rare thresholds."""
        self.next_spot_check = _SPOT_CHECK_FACTOR * self.evaluations
        # A point where it is not 0 if there is one, and otherwise any.
        half = x.shape[1] // 2
        first = half + int((values[0, half:] != 0).argmax())
        batched, alone = values[:, first : first + 1], self.alone(x[:, first : first + 1])
        if alone is not None and discrepancy(batched, alone, values[:, :64]) > self.tolerance:
            raise MisreadError(self, "gives a point another value alone than in a batch")

    def __call__(self, x: Floats) -> Floats:
        count = x.shape[1]
        self.evaluations += count
        if self.is_pointwise:
            if self.evaluations - count < LONG_RUN <= self.evaluations:
                warn(
                    f"{self.name} is being called one point at a time, which is slow. The "
                    "result's backend_reason says why. Mend that, write it with NumPy functions "
                    "that take arrays, or pass a smaller n or a tolerance.",
                    PerformanceWarning,
                )
            return self.values(x)
        is_due = self.evaluations >= self.next_spot_check and count > 1
        raw = self.raw(x.copy() if is_due else x)
        if raw.ndim == 0 and count > 1 and self.next_spot_check < np.inf:
            raise MisreadError(self, "returns a single number for some batches")
        values = self.arrange(raw, count)
        if is_due:
            self._spot_check(x, values := values.copy())
        return values
