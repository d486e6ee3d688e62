"""The keywords that every estimator shares, and the trip to the core and back."""

import time
from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np

from ulam import _arguments, _core
from ulam._errors import AccuracyWarning, IntegrandError, brief, warn
from ulam._estimate import Estimate, History, from_reals
from ulam._functions import Prepared, Usage, quietly
from ulam._methods import TrainedMap
from ulam._specification import MethodSpec, ProblemSpec, RunSpec
from ulam._types import Floats, Layout, Rng

DEFAULT_BUDGET = 2**20
DEFAULT_CAP = 2**26

Result = TypeVar("Result", bound=Estimate)

_COUNTS = ("replicates", "batches", "batch_size")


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
    ) -> None:
        self.started = time.perf_counter()
        self.tolerance: tuple[Floats, Floats] | None = None
        if rtol is not None or atol is not None:
            self.tolerance = _arguments.tolerance("rtol", rtol), _arguments.tolerance("atol", atol)
        default = DEFAULT_BUDGET if self.tolerance is None else DEFAULT_CAP
        self.budget = default if n is None else _arguments.whole_number("n", n, 2)
        self.confidence_level = _arguments.probability("confidence_level", confidence_level)
        self.threads = _arguments.thread_count(workers)
        if layout not in (None, "dn", "nd", "args", "point"):
            raise ValueError(
                f"layout must be 'dn', 'nd', 'args', 'point' or None, and got {brief(layout)}"
            )
        jit = None if jit is None else _arguments.flag("jit", jit)
        self.usage = Usage(args if isinstance(args, tuple) else (args,), layout, jit, self.budget)
        self.seed: int | None = _arguments.seed_of(rng)
        # The user's functions that the run calls.
        self.functions: list[Prepared] = []

    @classmethod
    def of(cls, arguments: dict[str, Any]) -> "Run":
        """From the ``locals()`` of an estimator, whose signature spells the keywords out."""
        return cls(
            **{
                name: arguments[name]
                for name in cls.__init__.__kwdefaults__ or ()
                if name in arguments
            }
        )

    def spec(self, shape: tuple[int, ...] = (), is_complex: bool = False) -> RunSpec:
        """For a result of the given shape."""
        tolerance = None
        if self.tolerance is not None:
            try:
                relative, absolute = (
                    np.broadcast_to(part, shape).ravel() for part in self.tolerance
                )
            except ValueError:
                raise ValueError(
                    f"rtol and atol must be scalars, or fit the result's shape {shape}"
                ) from None
            if not (relative + absolute).all():
                raise ValueError(
                    "rtol and atol are both 0, which no run can meet; make one positive"
                )
            tolerance = (
                relative.repeat(1 + is_complex).tolist(),
                absolute.repeat(1 + is_complex).tolist(),
            )
        seed = _arguments.seed_digits(self.seed or 0)
        return RunSpec(self.budget, tolerance, self.confidence_level, seed, self.threads)

    def integrate(
        self, problem: ProblemSpec, method: MethodSpec, shape: tuple[int, ...]
    ) -> dict[str, Any]:
        try:
            with quietly():
                return _core.integrate(problem, method, self.spec(shape, problem.complex))
        except IntegrandError as error:
            for function in self.functions:
                function.explain(error)
            raise

    def result(
        self,
        kind: type[Result],
        raw: dict[str, Any],
        shape: tuple[int, ...],
        is_complex: bool = False,
        doubts: Sequence[str] = (),
        **extra: Any,
    ) -> Result:
        """Builds the result from the first numbers of the core's, and raises its warnings."""
        count = int(np.prod(shape, dtype=int)) * (1 + is_complex)
        logs, log_errors = raw["log_values"][:count], raw["log_errors"][:count]
        with np.errstate(all="ignore"):
            if is_complex:
                logs, log_errors = (
                    np.logaddexp(2 * x[::2], 2 * x[1::2]) / 2 for x in (logs, log_errors)
                )
            relative = np.where(logs > -np.inf, np.exp(log_errors - logs), np.inf)
        spent, *rounds = zip(*raw["history"], strict=True)
        total = len(raw["values"])
        slowest = max(
            self.functions,
            key=lambda f: ("native", "numpy", "python").index(f.backend),
            default=None,
        )
        result = kind(
            value=from_reals(raw["values"][:count], shape, is_complex),
            stderr=from_reals(raw["errors"][:count], shape, is_complex),
            log_value=from_reals(logs, shape, False),
            log_stderr=from_reals(relative, shape, False),
            dof=raw["dof"],
            n=raw["spent"],
            elapsed=time.perf_counter() - self.started,
            method=raw["method"],
            seed=self.seed,
            confidence_level=self.confidence_level,
            converged=raw["converged"],
            warnings=(*doubts, *raw["warnings"]),
            diagnostics={name: _diagnostic(name, values) for name, values in raw["diagnostics"]},
            backend=slowest.backend if slowest else "native",
            backend_reason=slowest.reason if slowest else None,
            history=History(
                np.array(spent),
                *(
                    from_reals(np.array(part)[:, :count], (len(spent), *shape), is_complex)
                    for part in rounds
                ),
            ),
            map=TrainedMap(raw["map"]) if raw.get("map") else None,
            _correlation=raw["correlations"].reshape(total, total)[:count, :count]
            if len(raw["correlations"])
            else None,
            _student=raw["student"],
            _used=raw["used"],
            **extra,
        )
        for text in result.warnings:
            warn(text, AccuracyWarning)
        return result


def _diagnostic(name: str, values: list[float]) -> Any:
    if len(values) != 1:
        return np.array(values)
    return int(values[0]) if name in _COUNTS else values[0]
