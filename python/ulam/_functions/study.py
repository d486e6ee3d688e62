"""The search for the form in which a function means what it gives for one point alone."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from ulam._core import discrepancy
from ulam._functions import check, noise, purity
from ulam._functions.call import SOLVER_TOLERANCE
from ulam._functions.detect import Reading, most_telling, try_form
from ulam._functions.failures import Failures
from ulam._functions.forms import Form, candidates, has_first_parameter
from ulam._functions.generators import Generators, Move
from ulam._functions.probe import Probe
from ulam._functions.spy import Spy
from ulam._functions.state import Snapshot
from ulam._tracer import (
    DRAWS,
    MixesPointsError,
    ReducesPointsError,
    Subject,
    Trace,
    Traced,
    UntraceableError,
    place_of,
    trace,
    trace_alone,
)
from ulam._types import Layout

# Below this many evaluations, calling a function takes less time than tracing it.
LEAST_TRACED = 128

Tracer = Callable[[Subject, bool], Trace]


class Usage(NamedTuple):
    """The keywords that say how to call a function, and how often it may be called."""

    args: tuple[Any, ...] = ()
    layout: Layout | None = None
    jit: bool | None = None
    budget: int = 2**20
    # Whether it may return a dict.
    takes_names: bool = False
    # Whether it is traced in spite of `jit`, for the edges that a stored run follows.
    needs_edges: bool = False
    # Whether an exception may count as an unknown value, since the run searches far from the mass.
    may_fail: bool = False
    # Whether the keyword `layout` applies to it, and whether it is a limit of integration.
    takes_layout: bool = True
    is_limit: bool = False

    def bare(self) -> "Usage":
        """For a function other than the integrand."""
        return Usage(jit=self.jit, budget=self.budget, takes_layout=False)


def _same_values(one: Reading, other: Reading) -> bool:
    return discrepancy(one.values[:, :9], other.values[:, :9]) <= 1e-9


class Study:
    def __init__(self, f: Any, name: str, probe: Probe, usage: Usage, settings: Any) -> None:
        """`settings` are the user's own for NumPy's floating-point errors."""
        self.f, self.name, self.probe, self.usage = f, name, probe, usage
        self.settings = settings
        self.before = Snapshot(f, usage.args)
        self._after = self.before if self.before.is_fixed else None
        self.generators = Generators(self.before.values.values())
        self.draws = noise.Draws()
        self._traces: dict[Form, Trace | UntraceableError] = {}
        # Why the function is not given whole batches, if it would take them.
        self.complaint: str | None = None
        self._has_caught = False

    def at(self, probe: Probe) -> "Study":
        """A new study of the same function, at other points."""
        return Study(self.f, self.name, probe, self.usage, self.settings)

    @property
    def after(self) -> Snapshot:
        """The state once the function has been called on real points."""
        self._after = self._after or Snapshot(self.f, self.usage.args)
        return self._after

    def _read(self, form: Form) -> Reading | Exception:
        """A function that draws has noise, whether or not its values have shown any."""
        reading = try_form(self.f, self.name, self.usage.args, form, self.probe.x)
        if isinstance(reading, Exception):
            return reading
        if not self.before.is_fixed:
            self.generators.add(self.after.values.values())
        seen = noise.draws_of(reading, self.generators, self.before.may_seed)
        self.draws = max(self.draws, seen, noise.Draws(self.before.draws_unseen))
        if self.draws.are_fresh and not reading.noise:
            reading.call.tolerance = np.inf
            return reading._replace(noise=np.inf, mixing=0.0)
        return reading

    def guard(self, reading: Reading) -> None:
        """From now on, an exception is taken to be about a point."""
        call, sound = reading.call, reading.x[:, :1].copy()
        if call.failures is None:
            call.failures = Failures(self.name, sound, len(reading.values), self.usage.may_fail)
            # The caller has asked NumPy to raise, and so wants to hear of it.
            call.failures.fatal += (FloatingPointError,) * ("raise" in self.settings.values())

    def _tidy(self) -> str | None:
        """Takes stand-ins out of the user's state. Gives the name of a place that held one."""
        return self.after.evict(self.f, self.usage.args, (Traced, Spy))

    @property
    def is_guard(self) -> bool:
        return self.complaint in (purity.BRANCHES, purity.RAISES)

    @property
    def reason_not_to_trace(self) -> str | None:
        if self.usage.jit is False and not self.usage.needs_edges:
            return "jit=False was passed"
        is_short = self.usage.jit is None and self.usage.budget < LEAST_TRACED
        return "n is too small to repay tracing" if is_short else None

    def trace(self, reading: Reading) -> Trace | UntraceableError:
        """The tape of a form as it stands. For batches, that vouches for their soundness."""
        form = reading.call.form
        if form not in self._traces:
            self._traces[form] = self._first_trace(
                reading, [trace_alone] * form.pointwise + [trace]
            )
        return self._traces[form]

    def tape(self, reading: Reading) -> Trace | UntraceableError:
        """The tape of the reading that was chosen, which means what it gives for a point alone."""
        if reading.call.form.pointwise or not reading.call.is_alone:
            traced = self.trace(reading)
            if isinstance(traced, Trace) or reading.call.form.pointwise:
                return traced
        return self._first_trace(reading, [trace_alone])

    def _first_trace(self, reading: Reading, tracers: list[Tracer]) -> Trace | UntraceableError:
        errors = []
        for tracer in tracers:
            try:
                return self._checked_trace(reading, tracer)
            except UntraceableError as error:
                errors.append(self.placed(error))
        return errors[0]

    def placed(self, error: UntraceableError) -> UntraceableError:
        error.place = error.place or place_of(self.f)
        return error

    def _with_no_draws(self, record: Callable[[], Trace]) -> Trace:
        """A branch that no probe takes may draw. So may another thread, but not at every try."""
        for _ in range(3):
            moves: list[Move] = []
            with self.generators.noting(moves):
                traced = record()
            if not moves:
                return traced
        raise UntraceableError("moves a generator of random numbers on while it is traced")

    def _checked_trace(self, reading: Reading, tracer: Tracer) -> Trace:
        call, form = reading.call, reading.call.form
        if reading.noise or self.draws.are_repeated:
            raise UntraceableError(
                f"{DRAWS}, or otherwise gives different values at the same point"
            )
        if self.before.strange:
            raise UntraceableError(
                f"refers to something that cannot be read ({self.before.strange})"
            )
        takes_floats = form.pointwise and form.packing == "apart"
        options = form.pointwise, call.is_complex, takes_floats, self.before.may_catch
        subject = Subject(self.f, form.pack, call.args, call.dimension, *options, call.listed)
        samples = cache(partial(check.samples, self.probe))
        subject = subject._replace(samples=samples, state=self.before.containers())
        if not (name := self.before.first_change(self.after)):
            try:
                traced = self._with_no_draws(partial(tracer, subject, bool(self.usage.jit)))
            finally:
                name = self._tidy()
        if name:
            raise UntraceableError(
                f"keeps or changes state ({name}); remove the side effect to run it natively"
            )
        self.guard(reading)
        tape = check.TapeCheck(traced.function, call, self.settings)
        if not tape.passes(
            self.probe, reading.x, reading.values, traced.margins, self.usage.budget
        ):
            raise check.difference(traced)
        return traced

    def _complaint_of_batch(self, reading: Reading) -> str | None:
        """Why a batch may not give each point the value that it has alone."""
        if reading.mixing > SOLVER_TOLERANCE:
            return purity.DIFFERS
        traced = None if self.reason_not_to_trace else self.trace(reading)
        if isinstance(traced, Trace):
            return purity.DIFFERS if purity.differs_alone(reading, 1) else None
        is_drawing = self.draws.are_fresh or (DRAWS in str(traced) and not self.draws.are_repeated)
        if (reading.noise or is_drawing) and noise.shares_draws(
            reading, self.generators, is_drawing
        ):
            return noise.SHARES_DRAWS
        seen = purity.spy_on(reading, self.after.may_catch, self.usage.layout is not None)
        self._tidy()
        self._has_caught = seen.has_caught
        if seen.complaint:
            return seen.complaint
        if isinstance(traced, ReducesPointsError) and not seen.has_finished:
            return str(traced)
        differs = purity.differs_alone(reading, 2 if seen.is_clear else reading.count_first)
        return (
            purity.DIFFERS
            if differs or purity.differs_among(reading, self.probe.far(), not seen.is_clear)
            else None
        )

    def _alone(self, reading: Reading) -> Reading | None:
        """The same form, with batches of one point."""
        call, x = reading.call, reading.x[:, : reading.count_first]
        if (values := call.alone(x)) is None:
            return None
        call.is_alone = True
        return reading._replace(x=x, values=values)

    def _instead_of(self, mixed: Reading, point: Reading | None) -> Reading | Exception:
        """What to do with a function whose batches are unsound. `point` reads it point by point."""
        is_evident = mixed.mixing > SOLVER_TOLERANCE
        if point is not None and (is_evident or not self.reason_not_to_trace):
            traced = self.trace(point)
            # A mean or a maximum of one number was meant to run over the batch.
            point = None if isinstance(traced, Trace) and traced.reduces_scalar else point
        alone = None if is_evident and point is None else self._alone(mixed)
        if point is not None and not is_evident and point.call.shape != mixed.call.shape:
            point = None
        if point is not None and alone is not None and (point.noise or _same_values(point, alone)):
            point.call.twin = alone.call if point.call.shape == mixed.call.shape else None
        elif alone is not None and not is_evident and (point is None or self.is_guard):
            # Where they differ, a guard was written for a batch, and a bare sum for one point.
            return alone
        if point is not None:
            return point
        return ValueError(
            f"the value of {self.name} at a point depends on the other points of its batch. "
            "Give each sum, norm, mean or maximum an axis (axis=0 runs over the coordinates), or "
            "pass layout='point' if it is written for one point at a time"
        )

    def _or_point(self, batch: Reading, forms: list[Form]) -> Reading:
        """A sound batch gives way to a function of one point, if that runs natively where the
        batch is taken apart or refused, or if the refusal was caught and changed the values."""
        if type(self._traces.get(batch.call.form)) is not MixesPointsError and not self._has_caught:
            return batch
        for form in (form for form in forms if form.pointwise):
            point = self._read(form)
            if isinstance(point, Reading):
                is_same = _same_values(point, batch)
                if self._has_caught and point.call.shape == batch.call.shape and not point.noise:
                    is_same = is_same and purity.agree_at(point, batch, self.probe.far())
                    if not is_same:
                        return point
                is_wanted = is_same and not self.reason_not_to_trace
                return point if is_wanted and isinstance(self.trace(point), Trace) else batch
        return batch

    def _first_that_works(self, forms: list[Form]) -> Reading | Exception:
        errors: list[Exception] = []
        mixed: Reading | None = None
        for form in forms:
            reading = self._read(form)
            if isinstance(reading, Exception):
                errors.append(reading)
            elif form.pointwise:
                return reading if mixed is None else self._instead_of(mixed, reading)
            elif (complaint := self._complaint_of_batch(reading)) is None:
                return self._or_point(reading, forms)
            elif mixed is None:
                mixed, self.complaint = reading, complaint
        return most_telling(errors) if mixed is None else self._instead_of(mixed, None)

    def reading(self) -> Reading:
        (x, scalar, _, joined), usage = self.probe, self.usage
        groups = candidates(
            self.f, self.name, len(x), scalar, len(usage.args), usage.layout, joined
        )
        outcomes = [self._first_that_works(groups[0])]
        first = outcomes[0]
        # In f(x, y=0.5), y is a parameter unless x is then used as one coordinate would be.
        has_defaults = len(groups) > 1 and has_first_parameter(self.f, len(usage.args))
        if has_defaults and isinstance(first, Reading) and first.call.shape[-1:] != (len(x),):
            return first
        outcomes += [self._first_that_works(forms) for forms in groups[1:]]
        readings = [outcome for outcome in outcomes if isinstance(outcome, Reading)]
        if not readings:
            raise most_telling([outcome for outcome in outcomes if isinstance(outcome, Exception)])
        one, other = readings[0], readings[-1]
        if one is other or (has_defaults and other.call.shape != one.call.shape[:-1]):
            return one
        if _same_values(one, other):
            return one
        if usage.is_limit or (not usage.takes_layout and not has_defaults):
            return other
        mend = "pass layout='dn' or layout='args'" if usage.takes_layout else "drop its defaults"
        raise TypeError(
            f"{self.name} accepts the point as one argument and as several, with different "
            f"results; {mend}"
        )
