"""Decides how a user's function will run: traced, called on batches, or called point by point."""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, TypeVar

import numpy as np

from ulam import _core, _deadline
from ulam._errors import IntegrandError, brief
from ulam._functions.call import Call, MisreadError, is_range_error
from ulam._functions.check import TapeCheck, difference
from ulam._functions.definition import definition_of
from ulam._functions.detect import Reading
from ulam._functions.failures import Failures, with_point
from ulam._functions.forms import quietly
from ulam._functions.noise import SHARES_DRAWS, Draws
from ulam._functions.probe import Probe
from ulam._functions.study import Study, Usage
from ulam._tracer import Trace, UntraceableError, attribute
from ulam._types import Floats

Outcome = TypeVar("Outcome")

# The shares of each axis in which a function is tried, if it fails in the whole.
_NARROWINGS = (0.1, 0.01)

_RESEEDS = (
    "{} seeds its generator at each call, so every point meets the same random numbers, and the "
    "stated error leaves out theirs. Make the generator once, outside the function."
)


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
    warnings: tuple[str, ...] = ()
    # What must stay alive while the function is in use.
    owner: object = None
    # Present while a tape stands for `call`.
    check: TapeCheck | None = None
    # The two joined, which is `function` itself unless that wraps it.
    checked: _core.Function | None = None
    # The positions of the args that it changes.
    changed_args: frozenset[int] = frozenset()
    draws: Draws = field(default_factory=Draws)
    # Whether it draws, but has given one value at each point that was tried twice.
    has_hidden_noise: bool = False
    # Describes the function for a checkpoint.
    definition: Callable[[], dict[str, Any]] = dict

    @property
    def unit(self) -> Any:
        return None if self.call is None else self.call.gauge.unit

    @property
    def seconds(self) -> float:
        """The most that a point should take. A C function is slow until it has been timed."""
        if self.call is None:
            return 0.0 if self.owner is None else 1.0
        return 0.0 if self.backend == "native" else min(self.call.seconds, 1e3)

    def real_scalar(self) -> "Prepared":
        if self.function.outputs != 1:
            found = "complex values" if self.is_complex else f"shape {self.shape}"
            raise ValueError(
                f"{self.name} must return one real number for each point, and returned {found}"
            )
        return self

    @property
    def failures(self) -> Failures | None:
        return None if self.call is None else self.call.failures

    def explain(self, error: IntegrandError) -> None:
        """Raises what the function itself has to say at the point of `error`, if anything."""
        call, point = self.call, error.point
        # The core calls any integrand f, and any margin g.
        culprits = (self.name, "f") if self.name == "g" else (self.name,)
        if call is None or str(error).partition(" returned")[0] not in culprits:
            return
        if len(point) != call.dimension:
            # It takes parameters beside the point.
            failed = self.failures.points if self.failures else []
            matches = [own for own in failed if np.array_equal(own[: len(point)], point)]
            if not matches:
                return
            point = matches[0]
        if self.check is not None:
            self.check.require(point[:, None])
        try:
            with np.errstate(all="ignore"):
                call.at_point(point.copy()) if call.form.pointwise else call.raw(
                    point[:, None].copy()
                )
        except Exception as own:
            is_range = call.form.pointwise and is_range_error(own)
            if is_range or (self.failures and self.failures.count):
                raise with_point(own, self.name, point) from None

    def slow_down(self, reason: str) -> None:
        """Goes from the tape to the callback, or from batches to single points."""
        assert self.call is not None
        if self.checked is not None:
            self.checked.drop_tape()
            self.check = self.checked = None
        else:
            self.call.is_alone = True
        self.backend, self.reason = _backend(self.call), f"{self.name} {reason}"


def _backend(call: Call) -> str:
    return "python" if call.is_pointwise else "numpy"


def until_sound(
    work: Callable[[], Outcome],
    functions: list[Prepared],
    on_change: Callable[[Prepared], None] = lambda _: None,
) -> Outcome:
    """Does some `work` of the core, and anew whenever that finds one of the `functions` misread."""
    while True:
        calls = [function.call for function in functions if function.call is not None]
        for call in calls:
            call.start_spot_checks()
        for check in filter(None, (function.check for function in functions)):
            check.start_run()
        try:
            with quietly():
                try:
                    return work()
                except IntegrandError as error:
                    with _deadline.lifted():
                        for function in functions:
                            function.explain(error)
                    raise
        except MisreadError as error:
            culprit = next(
                (function for function in functions if function.call is error.call), None
            )
            if culprit is None:
                raise
            culprit.slow_down(str(error))
        finally:
            for call in calls:
                call.next_spot_check = np.inf
        on_change(culprit)


class Compiled:
    """A function that may know how to prepare itself."""

    def _prepared(self, name: str, probe: Probe, usage: Usage) -> Prepared | None:
        raise NotImplementedError


def _is_low_level(f: object) -> bool:
    return isinstance(f, tuple) and attribute(f, "signature") is not None


def is_function(f: object) -> bool:
    return callable(f) or _is_low_level(f)


def _as_pointer(f: Any, name: str, dimension: int, args: tuple[Any, ...]) -> _core.Function | None:
    is_ctypes = any(base.__module__ == "_ctypes" for base in type(f).__mro__) and callable(f)
    if not (is_ctypes or _is_low_level(f)):
        return None
    from ulam._functions.pointer import from_ctypes, from_low_level

    return (from_ctypes if is_ctypes else from_low_level)(f, name, dimension, args)


def _studied(study: Study) -> tuple[Study, Reading]:
    """A function that fails at the first points may still have values nearer to the middle of a
    wide domain. The run then judges its failures."""
    try:
        reading = study.reading()
    except Exception as error:
        for share in _NARROWINGS if study.usage.may_fail else ():
            with contextlib.suppress(Exception):
                nearer = study.at(study.probe.narrowed(share))
                nearer.guard(reading := nearer.reading())
                reading.call.guarded(study.probe.x)
                if reading.call.failures and reading.call.failures.count:
                    return nearer, reading
                break
        raise error
    study.guard(reading)
    return study, reading


def prepare(f: Any, name: str, probe: Probe, usage: Usage) -> Prepared:
    """`name` is what messages call the function."""
    if pointer := _as_pointer(f, name, len(probe.x), usage.args):
        return Prepared(pointer, name, owner=f)
    if not callable(f):
        raise TypeError(f"{name} must be a function, and got {brief(f)}")
    if isinstance(f, Compiled) and (ready := f._prepared(name, probe, usage)):
        return ready

    settings = np.geterr()
    with np.errstate(all="ignore"):
        study, reading = _studied(Study(f, name, probe, usage, settings))
        call, reason, traced = reading.call, study.reason_not_to_trace, None
        if reason is None:
            traced = study.tape(reading)
    if call.is_alone or (call.is_pointwise and study.complaint and (reason or study.is_guard)):
        reason = f"{name} {study.complaint or 'mixes different points'}"
    if study.complaint == SHARES_DRAWS:
        reason = f"{name} {study.placed(UntraceableError(SHARES_DRAWS))}"
    if call.names.layout and not usage.takes_names:
        raise TypeError(f"{name} returned a dict, which it may not here; return a number or a list")
    callback = _core.Function.callback(call, len(reading.values), call.is_pointwise)
    ready = Prepared(callback, name, call.shape, call.is_complex, values=reading.values, call=call)
    ready.draws, ready.has_hidden_noise = (
        study.draws,
        study.draws.are_fresh and reading.noise == np.inf,
    )
    ready.warnings = (_RESEEDS.format(name),) * study.draws.are_repeated
    tape = traced.function if isinstance(traced, Trace) else None
    ready.definition = partial(definition_of, tape, study.before, study.after)
    if isinstance(traced, Trace):
        ready.check = TapeCheck(traced.function, call, study.settings)
        ready.check.reason = str(study.placed(difference(traced)))
        ready.function = ready.checked = traced.function.checked(callback, ready.check)
        if usage.jit is False:
            ready.checked.drop_tape(is_readable=True)
            ready.check = ready.checked = None
            ready.backend, ready.reason = _backend(call), "jit=False was passed"
        return ready
    if traced is not None and study.complaint != SHARES_DRAWS:
        reason = f"{reason}, and {traced}" if reason else f"{name} {traced}"
    ready.backend, ready.reason = _backend(call), reason
    if usage.jit:
        raise ValueError(f"jit=True, but {ready.reason}")
    if usage.args:
        ready.changed_args = study.before.changed_args(study.after)
    return ready
