"""Decides how a user's function will run: traced, called on batches, or called point by point."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ulam import _core
from ulam._errors import IntegrandError, brief
from ulam._functions import state
from ulam._functions.detect import Probe, Reading, discrepancy, most_telling, try_form
from ulam._functions.forms import Call, Form, candidates
from ulam._tracer import MixesPointsError, Trace, UntraceableError, trace
from ulam._types import Floats, Layout

# Below this many evaluations, calling a function takes less time than tracing it.
LEAST_TRACED = 128


class Usage(NamedTuple):
    """The keywords that say how to call a function, and how often it may be called."""

    args: tuple[Any, ...] = ()
    layout: Layout | None = None
    jit: bool | None = None
    budget: int = 2**20

    def bare(self) -> "Usage":
        """For a function other than the integrand."""
        return self._replace(args=(), layout=None)


@dataclass
class Prepared:
    """A function that is ready for the core. Each complex value is two outputs."""

    function: _core.Function
    name: str
    shape: tuple[int, ...] = ()
    is_complex: bool = False
    backend: str = "native"
    reason: str | None = None
    # At the probe's points.
    values: Floats = field(default_factory=lambda: np.zeros((1, 1)))
    call: Call | None = None
    # What is known to be wrong with its values.
    doubts: tuple[str, ...] = ()
    # What must stay alive while the function is in use.
    owner: object = None

    def real_scalar(self) -> "Prepared":
        if self.function.outputs != 1:
            found = "complex values" if self.is_complex else f"shape {self.shape}"
            raise ValueError(
                f"{self.name} must return one real number for each point, and returned {found}"
            )
        return self

    def explain(self, error: IntegrandError) -> None:
        """Raises the function's own exception at the point of `error`, if it has one there."""
        if (
            self.call is not None
            and self.call.form.pointwise
            and len(error.point) == self.call.dimension
            and str(error).startswith(self.name + " returned")
        ):
            with np.errstate(all="ignore"):
                self.call.at_point(error.point.copy())


class Compiled:
    """A function that may know how to prepare itself."""

    def _prepared(self, name: str, probe: Probe, usage: Usage) -> Prepared | None:
        raise NotImplementedError


def _is_low_level(f: object) -> bool:
    return isinstance(f, tuple) and hasattr(f, "signature")


def is_function(f: object) -> bool:
    return callable(f) or _is_low_level(f)


class _Study:
    """The search for one function's form."""

    def __init__(self, f: Any, name: str, probe: Probe, usage: Usage) -> None:
        self.f, self.name, self.probe, self.usage = f, name, probe, usage
        self.before = state.snapshot(f, usage.args)
        self.traces: dict[Form, Trace | UntraceableError] = {}

    def trace(self, reading: Reading) -> Trace | UntraceableError:
        form = reading.call.form
        if form not in self.traces:
            try:
                self.traces[form] = self._checked_trace(reading)
            except UntraceableError as error:
                self.traces[form] = error
        return self.traces[form]

    def _require_no_change(self) -> None:
        if name := state.changed(self.before, state.snapshot(self.f, self.usage.args)):
            raise UntraceableError(
                f"keeps or changes state ({name}); remove the side effect to run it natively"
            )

    def _checked_trace(self, reading: Reading) -> Trace:
        call = reading.call
        if reading.is_noisy:
            raise UntraceableError(
                "draws random numbers, or otherwise gives different values at the same point"
            )
        self._require_no_change()
        traced = trace(
            self.f,
            call.form.pack,
            call.args,
            len(reading.x),
            call.form.pointwise,
            call.is_complex,
            bool(self.usage.jit),
        )
        values = traced.function(reading.x)
        if values.shape == reading.values.shape and call.form.pointwise:
            # Where `math` raised, the tape has an infinity or whatever follows from one.
            values = np.where(np.isnan(reading.values), np.nan, values)
        if values.shape != reading.values.shape or discrepancy(values, reading.values) > 1e-9:
            raise UntraceableError(
                "gave other values when traced: it may depend on the size of the batch, on the "
                "type of its argument, or on the order of rounding"
            )
        return traced

    def _is_suspect(self, reading: Reading) -> bool:
        """Whether a function that passed on the probes may still mix points."""
        is_level = bool((reading.values == reading.values[:, :1]).all())
        if (
            reading.call.form.pointwise
            or self.usage.layout
            or (self.usage.jit is False and not is_level)
        ):
            return False
        return isinstance(self.trace(reading), MixesPointsError)

    def first_that_works(self, forms: list[Form]) -> Reading | Exception:
        errors: list[Exception] = []
        mixed: list[Reading] = []
        for form in forms:
            reading = try_form(self.f, self.name, self.usage.args, form, self.probe.x)
            if isinstance(reading, Exception):
                errors.append(reading)
            elif reading.mixing > 0 or self._is_suspect(reading):
                mixed.append(reading)
            elif not mixed or not form.pointwise:
                return reading
            else:
                traced = self.trace(reading)
                # A mean or a maximum of one number was meant to run over the batch.
                if isinstance(traced, Trace) and not traced.reduces_scalar:
                    return reading
                if isinstance(traced, UntraceableError) and mixed[0].mixing > 1e-4:
                    return reading
                break
        if not mixed:
            return most_telling(errors)
        # An iterative solver may stop a little sooner or later, depending on its batch.
        if mixed[0].mixing <= 1e-4:
            return mixed[0]
        return ValueError(
            f"the value of {self.name} at a point depends on the other points of its batch. "
            "Give each sum, norm, mean or maximum an axis (axis=0 runs over the coordinates), or "
            "pass layout='point' if it is written for one point at a time"
        )

    def reading(self) -> Reading:
        x, usage = self.probe.x, self.usage
        groups = candidates(
            self.f,
            self.name,
            len(x),
            self.probe.scalar,
            len(usage.args),
            usage.layout,
            self.probe.groups,
        )
        outcomes = [self.first_that_works(forms) for forms in groups]
        readings = [outcome for outcome in outcomes if isinstance(outcome, Reading)]
        if not readings:
            raise most_telling([outcome for outcome in outcomes if isinstance(outcome, Exception)])
        one, other = (reading.values[:, :9] for reading in (readings[0], readings[-1]))
        if one.shape != other.shape or discrepancy(one, other) > 1e-9:
            raise TypeError(
                f"{self.name} accepts the point as one argument and as several, with different "
                "results; pass layout='dn' or layout='args'"
            )
        return readings[0]


def prepare(f: Any, name: str, probe: Probe, usage: Usage) -> Prepared:
    """`name` is what messages call the function."""
    if _is_low_level(f):
        from ulam._functions.pointer import from_low_level

        return Prepared(from_low_level(f, name, len(probe.x), usage.args), name, owner=f)
    if not callable(f):
        raise TypeError(f"{name} must be a function, and got {brief(f)}")
    if isinstance(f, Compiled) and (ready := f._prepared(name, probe, usage)):
        return ready

    with np.errstate(all="ignore"):
        study = _Study(f, name, probe, usage)
        reading = study.reading()
        traced: Trace | UntraceableError | str
        if usage.jit is False:
            traced = "jit=False was passed"
        elif usage.jit is None and usage.budget < LEAST_TRACED:
            traced = "n is too small to repay tracing"
        else:
            traced = study.trace(reading)
    call = reading.call
    if isinstance(traced, Trace):
        return Prepared(
            traced.function, name, call.shape, call.is_complex, values=reading.values, call=call
        )
    reason = traced if isinstance(traced, str) else f"{name} {traced}"
    if usage.jit:
        raise ValueError(f"jit=True, but {reason}")
    function = _core.Function.callback(call, len(reading.values), call.form.pointwise)
    backend = "python" if call.form.pointwise else "numpy"
    return Prepared(
        function, name, call.shape, call.is_complex, backend, reason, reading.values, call
    )
