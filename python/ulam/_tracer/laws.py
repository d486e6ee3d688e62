"""The distributions of `scipy.stats`.

Each family is written as methods such as `_pdf`, for a standard place and scale, and for points
inside the support. Those are traced as they stand. The rules here do the rest, as choices.
"""

import math
import sys
from functools import partial
from typing import Any

import numpy as np

from ulam._tracer.array import known, lift_all, recorder_of
from ulam._tracer.errors import UntraceableError
from ulam._tracer.library import library_rule

# The value of each method below the support, and above it.
_OUTSIDE = {"pdf": (0.0, 0.0), "logpdf": (-math.inf, -math.inf)}
_OUTSIDE |= {"pmf": _OUTSIDE["pdf"], "logpmf": _OUTSIDE["logpdf"]}
_OUTSIDE |= {"cdf": (0.0, 1.0), "sf": (1.0, 0.0)}
_OUTSIDE |= {"logcdf": (-math.inf, 0.0), "logsf": (0.0, -math.inf)}


def _choose(condition: Any, x: Any, y: Any) -> Any:
    """`np.where`, with no work where the condition is the same everywhere."""
    values = known(condition)
    if values is not None and np.ndim(condition) <= np.ndim(x) and values.all():
        return x
    return np.where(condition, x, y)


class _Standard:
    """A family with its parameters, in one call."""

    def __init__(self, family: Any, x: Any, args: Any, keywords: Any) -> None:
        self.family, self.recorder = family, recorder_of(x, args, list(keywords.values()))
        shapes, loc, scale = family._parse_args(*args, **keywords)
        self.x, self.loc, self.scale, *self.shapes = map(self._array, (x, loc, scale, *shapes))
        self.low, self.high = self.run("_get_support")
        self.is_valid = np.logical_and(self.run("_argcheck"), self.scale > 0)

    @property
    def is_unbounded(self) -> bool:
        return all(known(end) is not None and np.isinf(end).all() for end in (self.low, self.high))

    def _array(self, value: Any) -> Any:
        values = known(value)
        return self.recorder.lift(value) if values is None else values

    def run(self, name: str, *x: Any) -> Any:
        return self.recorder.call(getattr(self.family, name), (*x, *self.shapes), {})

    def inside(self, name: str, x: Any, is_inside: Any) -> Any:
        """A method at the points that it is meant for. A single one is a branch."""
        recorder, is_inside = self.recorder, self.recorder.lift(is_inside & self.is_valid)
        path, count = recorder.path, len(recorder.raises)
        if is_inside.rows is None and is_inside.ids.size == 1 and known(is_inside) is None:
            recorder.path = path.fork(is_inside.ids.item())[0]
        try:
            # SciPy hands these methods arrays, never scalars.
            shape = np.broadcast_shapes(np.shape(x), *map(np.shape, self.shapes))
            values = self.run(name, x if np.ndim(x) else np.reshape(x, 1))
        finally:
            recorder.path = path
        if len(recorder.raises) > count and is_inside.size > 1:
            raise UntraceableError(f"calls {name[1:]} of a distribution that may raise")
        return values if shape else np.reshape(values, ())


def _density(name: str, family: Any, x: Any, *args: Any, **keywords: Any) -> Any:
    law = _Standard(family, x, args, keywords)
    z = (law.x - law.loc) / law.scale
    if name.endswith("pdf"):
        is_inside = law.run("_support_mask", z)
    else:
        is_inside = (z >= law.low) & (z <= law.high) & law.run("_nonzero", z)
    if name == "pdf" and family.name == "beta":
        # Its own is a compiled loop that takes 30 times as long.
        values = np.exp(law.inside("_logpdf", z, is_inside))
    else:
        values = law.inside("_" + name, z, is_inside)
    values = values - np.log(law.scale) if name == "logpdf" else values
    values = values / law.scale if name == "pdf" else values
    if name.endswith("pmf") or not law.is_unbounded:
        values = _choose(is_inside, values, np.where(z == z, _OUTSIDE[name][0], math.nan))
    return _choose(law.is_valid, values, math.nan)


def _probability(name: str, family: Any, x: Any, *args: Any, **keywords: Any) -> Any:
    law, (below, above) = _Standard(family, x, args, keywords), _OUTSIDE[name]
    z = (law.x - law.loc) / law.scale
    is_below = z < law.low if hasattr(family, "pmf") else z <= law.low
    values = law.inside("_" + name, z, ~is_below & (z < law.high))
    values = np.where(is_below, below, np.where(z >= law.high, above, values))
    return _choose(law.is_valid & (z == z), values, math.nan)


def _quantile(name: str, family: Any, q: Any, *args: Any, **keywords: Any) -> Any:
    law = _Standard(family, q, args, keywords)
    q, ends = law.x, (law.low - 1 if hasattr(family, "pmf") else law.low, law.high)
    first, last = ends if name == "ppf" else ends[::-1]
    is_inside = (q > 0) & (q < 1)
    others = np.where(q == 0, first, np.where(q == 1, last, math.nan))
    values = _choose(is_inside, law.inside("_" + name, q, is_inside), others)
    return _choose(law.is_valid, values * law.scale + law.loc, math.nan)


for _name in (*_OUTSIDE, "ppf", "isf"):
    _rule = (
        _density
        if _name[-3:] in ("pdf", "pmf")
        else _probability
        if _name in _OUTSIDE
        else _quantile
    )
    _methods = f"rv_continuous.{_name}", f"rv_discrete.{_name}"
    library_rule(*_methods, runs_original=True)(partial(_rule, _name))


class Frozen:
    """A family, with parameters that depend on the point."""

    def __init__(self, family: Any, *args: Any, **keywords: Any) -> None:
        self._family, self._args, self._keywords = family, args, keywords

    def __getattr__(self, name: str) -> Any:
        method, recorder = (
            getattr(self._family, name),
            recorder_of(self._args, list(self._keywords.values())),
        )
        return lambda *x: recorder.call(method, (*x, *self._args), self._keywords)


_FREEZERS = "rv_generic.__call__", "rv_generic.freeze", "multivariate_normal_gen.__call__"
library_rule(*_FREEZERS, runs_original=True)(Frozen)


@library_rule("multivariate_normal_gen.logpdf")
def _normal_logpdf(
    family: Any, x: Any, mean: Any = None, cov: Any = 1, allow_singular: bool = False
) -> Any:
    recorder = recorder_of(x, mean, cov)
    if type(cov).__module__.startswith("scipy") or known(cov) is not None:
        frozen = family(
            None if mean is None else np.zeros(np.shape(mean)),
            cov if known(cov) is None else known(cov),
            allow_singular,
        )
        x = recorder.lift(x)
        return recorder.call(frozen.logpdf, (x if mean is None else x - recorder.lift(mean),), {})
    x, mean, cov = lift_all(x, 0.0 if mean is None else mean, cov)
    d = mean.size if mean.ndim else len(cov) if cov.ndim else 1
    factor: Any = np.linalg.cholesky(cov if cov.ndim == 2 else cov * np.eye(d))
    x = x[..., None] if d == 1 and x.ndim <= 1 else x
    scores = np.sum((x - mean)[..., None, :] * np.linalg.inv(factor), axis=-1)
    log = np.sum(np.log(np.diagonal(factor))) + 0.5 * d * math.log(2 * math.pi)
    return np.squeeze(-0.5 * np.sum(scores**2, axis=-1) - log)


@library_rule("multivariate_normal_gen.pdf")
def _normal_pdf(*args: Any, **keywords: Any) -> Any:
    return np.exp(_normal_logpdf(*args, **keywords))


@library_rule("gaussian_kde.evaluate", "gaussian_kde.__call__", "gaussian_kde.pdf")
def _kernel_estimate(self: Any, points: Any) -> Any:
    x = np.atleast_2d(lift_all(points)[0])
    x = x if len(x) == self.d else x.reshape(self.d, 1)
    whiten = np.linalg.inv(np.linalg.cholesky(self.covariance))
    gaps = (whiten @ x)[:, :, None] - (whiten @ self.dataset)[:, None, :]
    weights = self.weights * np.prod(np.diag(whiten)) / (2 * math.pi) ** (self.d / 2)
    return np.sum(weights * np.exp(-0.5 * np.sum(gaps**2, axis=0)), axis=-1)


@library_rule("scipy._log_gauss_mass")
def _log_normal_mass(a: Any, b: Any) -> Any:
    """SciPy's own goes through complex numbers. An interval is reflected to lie mostly below 0."""
    is_above, log_cdf = a > -b, sys.modules["scipy.special"].log_ndtr
    low, high = log_cdf(np.where(is_above, -b, a)), log_cdf(np.where(is_above, -a, b))
    is_narrow = low - high > -math.log(2)
    return high + np.where(is_narrow, np.log(-np.expm1(low - high)), np.log1p(-np.exp(low - high)))


@library_rule("rv_continuous._ppf_single")
def _by_search(*args: Any) -> Any:
    raise UntraceableError("finds a quantile by a search")


@library_rule("scipy.apply_where", runs_original=True)
def _apply_where(
    cond: Any, args: Any, f1: Any, f2: Any = None, *, fill_value: Any = None, xp: Any = None
) -> Any:
    args = args if isinstance(args, tuple) else (args,)
    recorder, values = recorder_of(cond, args, fill_value), known(cond)

    def side(function: Any) -> Any:
        return fill_value if function is None else recorder.call(function, args, {})

    if values is None or values.any() != values.all():
        return np.where(cond, side(f1), side(f2))
    result = recorder.lift(side(f1 if values.all() else f2))
    shape = np.broadcast_shapes(*map(np.shape, (cond, *args)))
    return result if np.shape(result) == shape else np.where(np.ones(shape, bool), result, result)


@library_rule("scipy._lazywhere", runs_original=True)
def _lazy_where(cond: Any, arrays: Any, f: Any, fillvalue: Any = None, f2: Any = None) -> Any:
    return _apply_where(cond, tuple(arrays), f, f2, fill_value=fillvalue)


@library_rule("scipy._lazyselect", runs_original=True)
def _lazy_select(condlist: Any, choicelist: Any, arrays: Any, default: Any = 0) -> Any:
    values = [recorder_of(arrays).call(choice, arrays, {}) for choice in choicelist]
    return np.select(condlist[::-1], values[::-1], default)


@library_rule("scipy.array_namespace")
def _namespace(*arrays: Any, **options: Any) -> Any:
    return np


@library_rule("scipy._asarray_validated", "scipy._asarray")
def _validated(a: Any, *args: Any, **options: Any) -> Any:
    [x] = lift_all(a)
    if options.get("check_finite"):
        x.recorder.fails_if(~np.isfinite(x))
    return x.copy() if x.is_python else x
