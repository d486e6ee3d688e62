"""The keywords that every estimator shares, and the trip to the core and back."""

import collections
import contextlib
import functools
import math
import operator
import time
from collections.abc import Callable
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any, ParamSpec, TypeVar

import numpy as np

from ulam import _arguments, _core, _deadline, _progress
from ulam._errors import AccuracyWarning, Interrupted, brief, warn
from ulam._estimate import Estimate
from ulam._functions import Prepared, Probe, Usage, prepare, same_parameters, until_sound
from ulam._results import Outputs, Result, build
from ulam._specification import MethodSpec, RunSpec
from ulam._types import Floats, Layout, Progress, Rng

if TYPE_CHECKING:
    from ulam._proposal import Proposal

DEFAULT_BUDGET = 2**20
DEFAULT_CAP = 2**26

Raw = dict[str, Any]

_BACKENDS = ("native", "numpy", "python")


Parameters = ParamSpec("Parameters")
Returned = TypeVar("Returned")

# The runs that the estimator under way has begun.
_RUNS: "ContextVar[list[Run]]" = ContextVar("runs")

_COPIED_DRAWS = (
    "{} draws from a generator that each process gets a copy of, so the workers may repeat one "
    "another's numbers, and the stated error would then be too small. Make a generator with no "
    "seed inside the function, or pass a number of threads as workers."
)
_HIDDEN_NOISE = (
    "{} draws random numbers, and the error is too small for any of them to have changed a value. "
    "If one can, the run has not seen it happen: raise n, or make the draw a further coordinate."
)


def estimator(function: Callable[Parameters, Returned]) -> Callable[Parameters, Returned]:
    """Lets the `timeout` of a public function act while it prepares, too."""

    @functools.wraps(function)
    def call(*args: Parameters.args, **keywords: Parameters.kwargs) -> Any:
        token = _RUNS.set(runs := list[Run]())
        try:
            with _deadline.lifted():
                return function(*args, **keywords)
        except _deadline.TimeIsUp:
            return runs[0].with_no_estimate()
        finally:
            _RUNS.reset(token)

    return call


def _is_future(arg: object) -> bool:
    return type(arg).__name__ == "Future" and type(arg).__module__.startswith("distributed")


class Run:
    """One call of an estimator, with its shared keywords checked."""

    def __init__(
        self,
        *,
        args: Any = (),
        n: float | None = None,
        rtol: Any = None,
        atol: Any = None,
        confidence_level: float = 0.95,
        rng: Rng = None,
        workers: Any = None,
        jit: bool | None = None,
        layout: Layout | None = None,
        timeout: float | None = None,
        progress: Progress = None,
        checkpoint: Any = None,
    ) -> None:
        self.started = time.perf_counter()
        self.tolerance: tuple[Floats, Floats] | None = None
        if rtol is not None or atol is not None:
            self.tolerance = _arguments.tolerance("rtol", rtol), _arguments.tolerance("atol", atol)
        default = DEFAULT_BUDGET if self.tolerance is None else DEFAULT_CAP
        self.budget = default if n is None else _arguments.whole_number("n", n, 2)
        self.confidence_level = _arguments.probability("confidence_level", confidence_level)
        self.executor = workers if hasattr(workers, "submit") else None
        self.threads = 1 if self.executor is not None else _arguments.thread_count(workers)
        if layout is not None:
            _arguments.choice("layout", layout, "dn", "nd", "args", "point")
        jit = None if jit is None else _arguments.flag("jit", jit)
        args = args if isinstance(args, tuple) else (args,)
        if hasattr(workers, "gather"):
            # A function is studied here, on the data itself.
            args = tuple(arg.result() if _is_future(arg) else arg for arg in args)
        self.usage = Usage(args, layout, jit, self.budget)
        self.timeout = None if timeout is None else _arguments.positive("timeout", timeout, np.inf)
        if not (progress is None or callable(progress) or isinstance(progress, bool)):
            raise TypeError(
                f"progress must be True, False, None or a function, and got {brief(progress)}"
            )
        self.progress = progress
        seeds = _arguments.seeds_of(rng)
        self.seed: int | None = seeds[0]
        self.checkpoint = None
        if checkpoint is not None:
            from ulam._checkpoint import Checkpoint

            self.checkpoint = Checkpoint(checkpoint)
            if self.checkpoint.seed is not None and (rng is None or self.checkpoint.seed in seeds):
                self.seed = self.checkpoint.seed
            if jit is False and _core.follows_edges(self.checkpoint.state or b""):
                self.usage = self.usage._replace(needs_edges=True)
        # What a checkpoint compares to within rounding.
        self.described: dict[str, Any] = {}
        # How many weighted points to keep.
        self.keep = 0
        # The user's functions that the run calls, and the warnings that are known beforehand.
        self.functions: list[Prepared] = []
        self.warnings: list[str] = []
        # The functions whose units multiply to that of the result.
        self.measured: list[Prepared] = []
        # Whether the integrand gives logarithms, and whether a distribution weighs its points.
        self.is_log = self.has_distribution = False
        # The kind of its result, with the outputs and the members that one with no estimate has.
        self.blank: tuple[type[Estimate], Outputs | None, dict[str, Any]] = Estimate, None, {}

    @classmethod
    def of(cls, arguments: dict[str, Any]) -> "Run":
        """From the ``locals()`` of an estimator, whose signature spells the keywords out."""
        names = cls.__init__.__kwdefaults__ or ()
        run = cls(**{name: arguments[name] for name in names if name in arguments})
        if run.timeout is not None:
            _RUNS.get().append(run)
            _deadline.start(run.timeout - (time.perf_counter() - run.started))
        return run

    def allow_failures(self, method: MethodSpec, is_bounded: bool) -> None:
        """Where the points are of ulam's own search, an exception may be of no consequence."""
        is_searched = method.points == "auto" or method.adaptive or not is_bounded
        self.usage = self.usage._replace(may_fail=is_searched)

    def draw_from(self, proposal: "Proposal") -> None:
        self.functions += proposal.functions
        self.has_distribution = True
        if self.checkpoint is not None:
            self.described["distributions"] = proposal.description()

    def prepare(self, f: Any, name: str, probe: Probe, takes_names: bool = False) -> Prepared:
        """The run's main function, which takes `args` and `layout`."""
        usage = self.usage._replace(takes_names=takes_names)
        self.functions.insert(0, prepare(f, name, probe, usage))
        self.measured = self.functions[:1]
        return self.functions[0]

    def add(self, function: Prepared) -> None:
        """A main function that was prepared while the run was under way."""
        self.functions.append(function)
        self.measured = self.measured or [function]
        if function.call is not None:
            function.call.start_spot_checks()
        if self.checkpoint is not None:
            self.checkpoint.claim_functions({function.name: function.definition()})

    def prepare_other(self, g: Any, name: str, probe: Probe, like: Any = None) -> Prepared:
        """Another function. It takes `args` only if it has the parameters of `like`."""
        is_alike = bool(self.usage.args) and like is not None and same_parameters(g, like)
        usage = self.usage if is_alike else self.usage.bare()
        may_fail = self.usage.may_fail and name == "log_target"
        self.functions.append(prepare(g, name, probe, usage._replace(may_fail=may_fail)))
        return self.functions[-1]

    def tolerance_of(self, outputs: Outputs) -> tuple[list[float], list[float], bool] | None:
        """As the core takes it."""
        if self.tolerance is None:
            return None
        try:
            relative, absolute = (np.broadcast_to(x, outputs.shape).ravel() for x in self.tolerance)
        except ValueError:
            raise ValueError(
                f"rtol and atol must be scalars, or fit the result's shape {outputs.shape}"
            ) from None
        if not (relative + absolute).all():
            raise ValueError("rtol and atol are both 0, which no run can meet; make one positive")
        parts = 1 + outputs.is_complex
        return relative.repeat(parts).tolist(), absolute.repeat(parts).tolist(), outputs.is_complex

    def _reporter(
        self, outputs: Outputs, stack: contextlib.ExitStack
    ) -> tuple[Callable[[Raw, int], None], float] | None:
        progress = self.progress
        if callable(progress):
            return lambda raw, _: progress(self.result(Estimate, raw, outputs)), 0.0
        if not (progress or (progress is None and _progress.is_watched())):
            return None
        bar = stack.enter_context(contextlib.closing(_progress.Bar(is_required=bool(progress))))
        delay = 0.0 if progress else _progress.DELAY
        return lambda raw, expected: bar.update(
            self.result(Estimate, raw, outputs), expected
        ), delay

    def execute(self, core: Callable[[RunSpec], Raw], outputs: Outputs, **identity: Any) -> Raw:
        """Calls an estimator of the core. `identity` is what a checkpoint knows the problem by."""

        def run(after_saving: Callable[[], None]) -> Raw:
            attempt = functools.partial(self._attempt, core, outputs, after_saving)
            return until_sound(attempt, self.functions, self._start_anew)

        if self.checkpoint is None:
            return run(lambda: None)
        from ulam._termination import saving_first

        with self.checkpoint.held():
            changed = {k for function in self.functions for k in function.changed_args}
            shape = [*outputs.shape, *["complex"] * outputs.is_complex, *dict(outputs.layout or ())]
            identity |= {"seed": str(self.seed), "keep": self.keep, "outputs": shape}
            self.checkpoint.claim(identity, self.described, self.usage.args, changed)
            self.checkpoint.claim_functions(self._definitions())
            for name, reason in self.checkpoint.misread:
                for function in self.functions:
                    if function.name == name and function.call is not None:
                        function.slow_down(reason)
            try:
                return saving_first(run)
            except Exception:
                self.checkpoint.allow_mending()
                raise

    def _definitions(self) -> dict[str, dict[str, Any]]:
        """By the functions' names, with a number for each later one of the same name."""
        counts = collections.Counter[str]()
        definitions = {}
        for function in self.functions:
            counts[function.name] += 1
            suffix = f" ({counts[function.name]})" * (counts[function.name] > 1)
            definitions[function.name + suffix] = function.definition()
        return definitions

    def _failed_points(self) -> list[list[float]]:
        failures = self.functions[0].failures if self.functions else None
        return [] if failures is None else [point.tolist() for point in failures.points]

    def _start_anew(self, misread: Prepared) -> None:
        if self.usage.jit and misread.backend != "native":
            raise ValueError(f"jit=True, but {misread.reason}")
        if self.checkpoint is not None:
            self.checkpoint.discard(
                misread.name, str(misread.reason).removeprefix(f"{misread.name} ")
            )

    def _attempt(
        self, core: Callable[[RunSpec], Raw], outputs: Outputs, after_saving: Callable[[], None]
    ) -> Raw:
        with contextlib.ExitStack() as stack:
            save = tasks = None
            if (checkpoint := self.checkpoint) is not None:
                from ulam._checkpoint import INTERVAL

                def write(state: bytes) -> None:
                    checkpoint.write(state)
                    after_saving()

                save = write, INTERVAL, checkpoint.state
            if self.executor is not None:
                from ulam._executor import tasks_for

                tasks = stack.enter_context(contextlib.closing(tasks_for(self.executor)))
            spec = RunSpec(
                budget=self.budget,
                tolerance=self.tolerance_of(outputs),
                confidence_level=self.confidence_level,
                seed=_arguments.seed_digits(self.seed or 0),
                threads=self.threads,
                keep=self.keep,
                # The levels of mlmc are prepared as the run comes to them.
                has_tapes=not self.functions or any(function.check for function in self.functions),
                seconds_per_point=sum(function.seconds for function in self.functions),
                timeout=self.timeout
                and max(0.0, self.timeout - (time.perf_counter() - self.started)),
                report=self._reporter(outputs, stack),
                save=save,
                tasks=tasks,
                failures=None if self.has_distribution else self._failed_points,
            )
            return core(spec)

    def _noise_warnings(self, raw: Raw) -> list[str]:
        kinds = [kind.__name__ for kind in type(self.executor).__mro__]
        has_processes = self.executor is not None and "ThreadPoolExecutor" not in kinds
        texts = [
            _COPIED_DRAWS.format(f.name)
            for f in self.functions
            if f.draws.are_copied and has_processes
        ]
        for function in (function for function in self.functions if function.has_hidden_noise):
            # One value that changed by a tenth would leave an error of that over the points.
            if (raw["log_errors"] + math.log(10 * max(raw["used"], 1)) < raw["log_values"]).all():
                texts.append(_HIDDEN_NOISE.format(function.name))
        return texts

    def result(self, kind: type[Result], raw: Raw, outputs: Outputs, **members: Any) -> Result:
        slowest = max(self.functions, key=lambda f: _BACKENDS.index(f.backend), default=None)
        warnings = [warning for function in self.functions for warning in function.warnings]
        failures = [function.failures for function in self.functions if function.failures]
        if count := sum(own.count for own in failures):
            raw = raw | {"diagnostics": [*raw["diagnostics"], ("exceptions", [count])]}
        units = [function.unit for function in self.measured if function.unit is not None]
        members = {"unit": functools.reduce(operator.mul, units) if units else None} | members
        return build(
            kind,
            raw,
            outputs,
            elapsed=time.perf_counter() - self.started,
            seed=self.seed,
            confidence_level=self.confidence_level,
            warnings=(*self.warnings, *warnings, *raw["warnings"], *self._noise_warnings(raw)),
            _remarks=tuple(filter(None, (own.remark() for own in failures))),
            is_log=self.is_log,
            backend=slowest.backend if slowest else "native",
            backend_reason=slowest.reason if slowest else None,
            **members,
        )

    def with_no_estimate(self) -> Estimate:
        """The result of a call whose time ran out before the core had any values."""
        kind, outputs, members = self.blank
        outputs = outputs or (Outputs.of(self.measured[0]) if self.measured else Outputs())
        raw = _core.no_estimate(outputs.reals)
        raw |= {"timed_out": True, "converged": self.tolerance is None}
        return self.deliver(kind, raw, outputs, **members)

    def deliver(self, kind: type[Result], raw: Raw, outputs: Outputs, **members: Any) -> Result:
        """The final result, with its warnings raised."""
        result = self.result(kind, raw, outputs, **members)
        for failures in (f.failures for f in self.functions if f.failures and f.failures.count):
            # A tail that could not be followed to its end may have been cut off by an exception.
            terms = {name: logs.max() for name, _, logs in raw["error_terms"]}
            if (
                not result.reliable
                and max(terms, key=terms.__getitem__, default="") == "unresolved_mass"
            ):
                raise failures.nearest()
        if raw.get("interrupted"):
            raise Interrupted(
                f"stopped after {result.n:,} evaluations, with the estimate {result}", result
            )
        for text in result.warnings:
            warn(text, AccuracyWarning)
        return result
