"""The result of every estimator."""

import dataclasses
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ulam import _core
from ulam._arguments import probability
from ulam._explanation import Account, explain
from ulam._format import with_error
from ulam._histogram import Histogram
from ulam._methods import TrainedMap
from ulam._names import Layout, Names, joined, named, positions
from ulam._resampling import resample
from ulam._table import Table
from ulam._types import Array, Floats, Rng

PICKLE_VERSION = 3

Kind = TypeVar("Kind", bound="Estimate")


class ConfidenceInterval(NamedTuple):
    low: Any
    high: Any


class History(NamedTuple):
    """The run as it grew: one entry for each round."""

    n: Array
    value: Array
    stderr: Array


class Logarithms(NamedTuple):
    """What a run with ``log=True`` shows of itself, since its plain numbers may underflow."""

    # Of the logarithm, with the standard error of that.
    history: History
    # The parts of that error.
    terms: dict[str, Any]

    def changed(
        self, of_rounds: Callable[[Any], Any], of_terms: Callable[[Any], Any]
    ) -> "Logarithms":
        n, *rounds = self.history
        terms = {name: of_terms(size) for name, size in self.terms.items()}
        return Logarithms(History(n, *map(of_rounds, rounds)), terms)


class _LogInterval(ConfidenceInterval):
    """It holds plain numbers, which may be 0 or infinite, and shows their logarithms."""

    logs: ConfidenceInterval

    def __repr__(self) -> str:
        return f"ConfidenceInterval(low=exp({self.logs.low}), high=exp({self.logs.high}))"

    def __reduce__(self) -> tuple[Any, ...]:
        return ConfidenceInterval, tuple(self)


def as_reals(value: Any) -> Floats:
    """The numbers of a result in one row, with each complex one as two."""
    array = np.ravel(value)
    return (
        np.ascontiguousarray(array).view(float) if array.dtype.kind == "c" else array.astype(float)
    )


def from_reals(reals: Array, shape: tuple[int, ...], is_complex: bool) -> Any:
    """Undoes `as_reals`. A scalar comes back as a Python number."""
    if shape == () and not is_complex:
        return reals.item()
    array = np.ascontiguousarray(reals)
    array = (array.view(complex) if is_complex else array).reshape(shape)
    return array.item() if shape == () else array


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Estimate:
    """An estimate with its standard error. It unpacks as ``value, stderr = result``.

    Attributes
    ----------
    value, stderr : float, complex, ndarray or dict
        For a complex value, the two parts of `stderr` are the errors of its two parts. Where the
        function returned a dict, these and all else of their shape are dicts, and
        ``result["name"]`` is the `Estimate` of one part.
    unit : astropy or pint unit, or None
        That of the quantity which the function returned. `value` is its magnitude.
    dof : float
        The degrees of freedom behind `stderr`.
    n : int
        The evaluations spent, a pilot's included.
    elapsed : float
        The seconds that the call took.
    method : str
        What ran. For ``method="auto"``, what won.
    seed : int or None
        Passing it as `rng` repeats the run.
    confidence_level : float
        The default of `confidence_interval`.
    converged : bool
        False only where a requested tolerance was not met.
    warnings : tuple of str
        The text of each `AccuracyWarning` that the run raised.
    diagnostics : mapping
        ``ess``, ``pareto_k``, ``nonfinite``, ``pilot_evaluations``, and what else applies, such as
        the number of ``exceptions`` that counted as unknown values.
        ``error_terms`` maps ``"sampling"`` and each allowance to its size. Their squares add up
        to that of `stderr`.
    backend : {"native", "numpy", "python"}
        How the integrand ran: in the core, on batches, or one point a call.
    backend_reason : str or None
        Why it did not run natively.
    history : History
        ``n``, ``value`` and ``stderr`` after each round.
    log_value, log_stderr : float or ndarray
        The logarithm of ``abs(value)``, and its standard error. They are right even where
        `value` overflows or underflows.
    map : TrainedMap or None
        What the pilot learned, for ``Adaptive(map=...)``.
    histograms : mapping
        A `Histogram` for each name in the keyword ``histograms``.
    points, weights : ndarray or None
        With ``keep``, some of the run's points, shaped as an integrand takes them. Their weights
        add up to about the integral of the first output, or to 1 with ``log=True`` or a target.
    """

    value: Any
    stderr: Any
    dof: float
    n: int
    elapsed: float
    method: str
    seed: int | None
    confidence_level: float
    converged: bool
    warnings: tuple[str, ...]
    diagnostics: Mapping[str, Any]
    backend: str
    backend_reason: str | None
    history: History
    log_value: Any
    log_stderr: Any
    map: TrainedMap | None = None
    unit: Any = None
    histograms: Mapping[str, Histogram] = field(default_factory=dict)
    points: Floats | None = None
    weights: Floats | None = None
    _layout: Layout | None = None
    # Between the numbers of `as_reals(value)`.
    _correlation: Floats | None = field(default=None)
    _student: bool = False
    _used: int = 0
    # How a longer run would be made, and the pilot's stages, remarks and trials, from the core.
    _growth: int = 0
    _account: Account = ((), (), ())
    # The two ends and the trials, where the value is a proportion.
    _binomial: tuple[float, float, int] | None = None
    _logarithms: Logarithms | None = None
    # What `explain` says of the functions.
    _remarks: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        diagnostics, terms = dict(self.diagnostics), dict(self._terms)
        if terms:
            diagnostics["error_terms"] = MappingProxyType(terms)
        object.__setattr__(self, "diagnostics", MappingProxyType(diagnostics))
        object.__setattr__(self, "histograms", MappingProxyType(dict(self.histograms)))
        for member in (*vars(self).values(), *self.history, *diagnostics.values(), *terms.values()):
            if type(member) is np.ndarray:
                member.setflags(write=False)

    @property
    def _terms(self) -> Mapping[str, Any]:
        """A result that was pickled in format version 1 has none."""
        return self.diagnostics.get("error_terms", {})  # type: ignore[no-any-return]

    def _with_terms(self, terms: Mapping[str, Any]) -> dict[str, Any]:
        return {**self.diagnostics, **({"error_terms": dict(terms)} if terms else {})}

    def _reshaped(self: Kind, change: Callable[[Any], Any], layout: Layout | None) -> Kind:
        """With a change to all that has the shape of the value."""
        names, (n, *rounds) = ("value", "stderr", "log_value", "log_stderr"), self.history
        return dataclasses.replace(
            self,
            **{name: change(getattr(self, name)) for name in names},
            history=History(n, *map(change, rounds)),
            diagnostics=self._with_terms({key: change(size) for key, size in self._terms.items()}),
            _layout=layout,
            _logarithms=self._logarithms and self._logarithms.changed(change, change),
        )

    def _named(self: Kind, layout: Layout) -> Kind:
        return self._reshaped(lambda flat: named(flat, layout), layout)

    @property
    def _flat(self) -> "Estimate":
        """With the parts of a dict in one row."""
        layout = self._layout
        return self if layout is None else self._reshaped(lambda it: joined(it, layout), None)

    def _shaped(self, flat: Any) -> Any:
        return flat if self._layout is None else named(flat, self._layout)

    @property
    def reliable(self) -> bool:
        """False where an `AccuracyWarning` was raised."""
        return not self.warnings

    @property
    def probable_error(self) -> Any:
        """The half-width of the 50% interval."""
        return self._shaped(self._flat._half_width(0.5))

    @property
    def sample_variance(self) -> Any:
        """``stderr**2`` times the evaluations that the value is made of."""
        with np.errstate(over="ignore", under="ignore"):
            variances = np.abs(self._flat.stderr) ** 2 * self._used
        return self._shaped(from_reals(variances, variances.shape, False))

    def _half_width(self, level: float) -> Any:
        return _core.critical_value(level, self.dof if self._student else np.inf) * self.stderr

    def confidence_interval(self, confidence_level: float | None = None) -> ConfidenceInterval:
        """The interval ``(low, high)``, for each component.

        It uses the normal quantile for independent samples, Student's t for batches and
        replicates, and Wilson's formula for hits and misses. With ``log=True`` it prints as
        logarithms, which `log_confidence_interval` gives.
        """
        interval = self._flat._interval(confidence_level)
        interval = ConfidenceInterval(*map(self._shaped, interval))
        if self._shows_logs:
            interval = _LogInterval(*interval)
            interval.logs = self.log_confidence_interval(confidence_level)
        return interval

    def log_confidence_interval(self, confidence_level: float | None = None) -> ConfidenceInterval:
        """The interval for `log_value`, which is right even where `value` underflows."""
        level = self.confidence_level if confidence_level is None else confidence_level
        dof, flat = self.dof if self._student else np.inf, self._flat
        half = _core.critical_value(probability("confidence_level", level), dof) * flat.log_stderr
        with np.errstate(all="ignore"):
            ends = flat.log_value + np.log1p(-np.minimum(half, 1)), flat.log_value + np.log1p(half)
        shape = np.shape(flat.log_value)
        return ConfidenceInterval(*(self._shaped(from_reals(end, shape, False)) for end in ends))

    def _interval(self, confidence_level: float | None) -> ConfidenceInterval:
        level = self.confidence_level if confidence_level is None else confidence_level
        level = probability("confidence_level", level)
        if self._binomial is not None:
            ends = np.array(
                [_core.binomial_interval(*self._binomial, x, level) for x in np.ravel(self.value)]
            )
            return ConfidenceInterval(
                *(from_reals(end, np.shape(self.value), False) for end in ends.T)
            )
        half = self._half_width(level)
        return ConfidenceInterval(self.value - half, self.value + half)

    @property
    def cov(self) -> Array | None:
        """The covariance of the flattened value, or None if it has more than 128 real numbers."""
        if self._correlation is None:
            return None
        errors = as_reals(self._flat.stderr)
        with np.errstate(over="ignore", under="ignore"):
            cov: Array = errors[:, None] * self._correlation * errors
        if np.iscomplexobj(self._flat.value):
            cov = cov[::2, ::2] + cov[1::2, 1::2] + 1j * (cov[1::2, ::2] - cov[::2, 1::2])
        return cov

    def _derived(self, **changes: Any) -> "Estimate":
        """A plain `Estimate` of something else, from the same run."""
        return Estimate(
            **{f.name: getattr(self, f.name) for f in dataclasses.fields(Estimate)} | changes
        )

    def component(self, i: Any) -> "Estimate":
        """The estimate of ``value[i]``."""
        if self._layout is not None:
            if not (isinstance(i, str) and i in self.value):
                raise KeyError(f"this result has the parts {list(self.value)}, and no {i!r}")
            return self._flat.component(positions(self._layout)[i])
        if np.ndim(self.value) == 0:
            raise ValueError("this result is a scalar, and has no components")
        chosen = np.arange(self.value.size).reshape(self.value.shape)[i]

        def pick(array: Array) -> Any:
            part = array.ravel()[chosen]
            return part.item() if part.ndim == 0 else part

        reals = np.ravel(2 * chosen[..., None] + [0, 1] if np.iscomplexobj(self.value) else chosen)
        correlation = np.eye(1) if reals.size == 1 else None
        if self._correlation is not None:
            correlation = self._correlation[np.ix_(reals, reals)]
        n, *rounds = self.history

        def pick_rounds(part: Array) -> Array:
            return part.reshape(len(n), -1)[:, chosen]

        return self._derived(
            **{
                name: pick(getattr(self, name))
                for name in ("value", "stderr", "log_value", "log_stderr")
            },
            history=History(n, *map(pick_rounds, rounds)),
            diagnostics=self._with_terms({name: pick(size) for name, size in self._terms.items()}),
            _correlation=correlation,
            _logarithms=self._logarithms and self._logarithms.changed(pick_rounds, pick),
        )

    def apply(self, g: Callable[[Any], Any]) -> "Estimate":
        """The estimate of ``g(value)``, with the error carried through to first order.

        Examples
        --------
        >>> import ulam
        >>> r = ulam.integrate(lambda x: [x, x * x], 0, 1, rng=1)
        >>> round(r.apply(lambda v: v[1] / v[0]).value, 6)
        0.666667
        """
        if self._layout is not None:
            return self._flat.apply(lambda flat: g(self._shaped(flat)))
        if self._correlation is None:
            raise ValueError(
                "this result has too many outputs to keep their covariance; integrate fewer at once"
            )
        reals, errors = as_reals(self.value), as_reals(self.stderr)

        names = Names("g")

        def at(point: Floats) -> Any:
            value = from_reals(point.copy(), np.shape(self.value), np.iscomplexobj(self.value))
            return np.asarray(names.listed(g(value))) + 0.0

        center = at(reals)
        # Each column is the change in g for one standard error of one input.
        changes = np.zeros((as_reals(center).size, reals.size))
        for k in np.flatnonzero(errors).tolist():
            step = np.eye(1, reals.size, k)[0] * max(0.1 * errors[k], 1e-8 * abs(reals[k]))
            changes[:, k] = as_reals(at(reals + step) - at(reals - step)) * (
                errors[k] / (2 * step[k])
            )
        if not (np.isfinite(center).all() and np.isfinite(changes).all()):
            raise ValueError(f"g is not finite near the value {self}, so its error is not defined")
        spread, correlation = _core.propagate(changes, self._correlation)
        spread = np.maximum(spread, np.finfo(float).eps * abs(as_reals(center)))
        value, stderr = (
            from_reals(x, center.shape, center.dtype.kind == "c")
            for x in (as_reals(center), spread)
        )
        terms = {
            name: from_reals(
                spread * _core.share_of_error(changes, as_reals(size), errors),
                center.shape,
                center.dtype.kind == "c",
            )
            for name, size in self._terms.items()
        }
        with np.errstate(all="ignore"):
            logs = np.log(np.abs(value)), np.abs(stderr) / np.abs(value)
        derived = self._derived(
            value=value,
            stderr=stderr,
            log_value=from_reals(logs[0], center.shape, False),
            log_stderr=from_reals(logs[1], center.shape, False),
            unit=None,
            diagnostics=self._with_terms(terms),
            _binomial=None,
            _logarithms=None,
            history=History(np.array([self.n]), np.array([value]), np.array([stderr])),
            _correlation=correlation,
        )
        return derived if names.layout is None else derived._named(names.layout)

    def resample(self, m: int, rng: Rng = None) -> Floats:
        """`m` of the kept points with equal weights, of shape ``(m,)`` or ``(d, m)``.

        It warns if the kept points are worth fewer than `m` independent ones.

        Examples
        --------
        >>> import ulam
        >>> r = ulam.integrate(lambda x: x, 0, 1, keep=4000, rng=1)
        >>> round(float(r.resample(1000, rng=2).mean()), 1)
        0.7
        """
        if self.points is None or self.weights is None:
            raise ValueError("this result has no points; pass keep=, as in keep=10_000, to the run")
        return resample(self.points, self.weights, m, rng)

    def explain(self) -> str:
        """A short account of the run, which reads well in a terminal and in a notebook.

        It says what the pilot found and spent, each candidate and its measured error, what won,
        and the parts of the error bar. Its wording may change between releases.

        Examples
        --------
        >>> import ulam
        >>> print(ulam.integrate(lambda x: x, 0, 1, method="plain", n=100, rng=1).explain())
        ... # doctest: +ELLIPSIS
        0.5... ± 0.03, from 100 evaluations...
        """
        return explain(self)

    def to_dict(self) -> dict[str, Any]:
        """The public members as plain numbers, strings, lists and dicts."""
        names = [f.name for f in dataclasses.fields(self) if f.name[0] != "_" and f.name != "map"]
        names += ["reliable", "probable_error", "sample_variance"]
        unit = None if self.unit is None else str(self.unit)
        return {name: _plain(getattr(self, name)) for name in names} | {"unit": unit}

    def __iter__(self) -> Iterator[Any]:
        return iter((self.value, self.stderr))

    def __len__(self) -> int:
        return 2

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, str):
            if self._layout is None:
                raise KeyError(f"this result has no part {index!r}: its function returned no dict")
            return self.component(index)
        return (self.value, self.stderr)[index]

    def __float__(self) -> float:
        if self._layout or np.size(self.value) != 1 or np.iscomplexobj(self.value):
            raise TypeError("this result is not one real number; use .value or .component(i)")
        return float(np.ravel(self.value)[0])

    def __complex__(self) -> complex:
        return complex(self.value)

    @property
    def _shows_logs(self) -> bool:
        flat = self._flat
        is_beyond = np.isfinite(flat.log_value) & (np.abs(flat.log_value) > 708)
        is_wanted = self._logarithms is not None and np.isfinite(flat.log_value).any()
        return bool((is_wanted or np.any(is_beyond)) and not np.signbit(as_reals(flat.value)).any())

    def _text(self, spec: str = "") -> str:
        """The value with its error, rounded to that or else by a format for numbers."""
        if self._layout is not None:
            return "{" + ", ".join(f"{key}: {self[key]._text(spec)}" for key in self.value) + "}"
        if spec and np.ndim(self.value):
            return f"[{', '.join(self.component(k)._text(spec) for k in range(len(self.value)))}]"
        value, error = (self.log_value, self.log_stderr) if self._shows_logs else self
        text = f"{value:{spec}} ± {error:{spec}}" if spec else with_error(value, error)
        text = f"exp({text})" if self._shows_logs else text
        return text if self.unit is None or spec else f"{text} {self.unit}"

    def _marked(self, text: str) -> str:
        return text if self.reliable else f"{text} (unreliable)"

    def __str__(self) -> str:
        return self._marked(self._text())

    def __format__(self, spec: str) -> str:
        is_for_numbers = spec[-1:] in tuple("eEfFgG%")
        return self._marked(self._text(spec)) if is_for_numbers else format(str(self), spec)

    def __repr__(self) -> str:
        doubt = "" if self.reliable else ", reliable=False"
        return f"{type(self).__name__}({self}, n={self.n}, method={self.method!r}{doubt})"

    def _repr_html_(self) -> str:
        facts = f"{self.n:,} evaluations · {self.method} · {self.backend} · {self.elapsed:.3g} s"
        texts = [f"{key}: {self[key]}" for key in self.value] if self._layout else [str(self)]
        lines = [("font:600 1.15em monospace;white-space:pre-wrap", text) for text in texts]
        lines.append(("opacity:.75", facts))
        if self.histograms:
            lines.append(("opacity:.75", f"Histograms: {', '.join(self.histograms)}"))
        if self.backend_reason:
            lines.append(("opacity:.75", f"Not native: {self.backend_reason}"))
        lines += [
            ("background:#e69f0030;padding:2px 6px;margin-top:4px", f"⚠ {text}")
            for text in self.warnings
        ]
        import html

        body = "".join(f'<div style="{style}">{html.escape(text)}</div>' for style, text in lines)
        color = "#0072b2" if self.reliable else "#e69f00"
        frame = f"border-left:4px solid {color};padding:4px 10px;max-width:48em"
        return f'<div style="{frame}">{body}</div>'

    def __reduce__(self) -> tuple[Any, ...]:
        plain = {"diagnostics": self._with_terms(self._terms), "histograms": dict(self.histograms)}
        state = vars(self) | plain
        return _restore, (type(self), PICKLE_VERSION, state)


def _restore(kind: type[Estimate], version: int, state: dict[str, Any]) -> Estimate:
    """Stored pickles name this function: it must stay, and read every earlier version."""
    if version > PICKLE_VERSION:
        raise ValueError("this result was pickled by a newer ulam; upgrade to read it")
    return kind(**state)


def _plain(value: Any) -> Any:
    if hasattr(value, "_asdict"):
        value = value._asdict()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, tuple | list | Table):
        return [_plain(item) for item in value]
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value
