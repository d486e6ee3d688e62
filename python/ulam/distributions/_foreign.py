"""SciPy's distributions, and others with the same methods, as ulam's."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from ulam import _core
from ulam._digest import describe
from ulam._errors import brief
from ulam._functions import Prepared
from ulam._tracer import inline, is_library
from ulam.distributions._base import Distribution
from ulam.distributions._continuous import Forms, by_density, by_formulas, formula, has_upper_tail
from ulam.distributions._discrete import by_masses
from ulam.distributions._law import Law, Method
from ulam.distributions._named import (
    Cauchy,
    Exponential,
    MultivariateNormal,
    Normal,
    StudentT,
    Uniform,
)

# The native forms of the standard laws that were last used, by their keys.
_MOST_KEPT = 64
_KEPT: dict[Any, Forms | None] = {}

# The chances at whose quantiles a checkpoint knows a law that has no name.
_LEVELS = np.array([1e-9, 1e-6, 1e-3, *np.linspace(0.01, 0.99, 32) ** 1.01, 1 - 1e-3, 1 - 1e-6])


def _named(law: Law) -> Distribution | None:
    (name, *shapes), loc, scale = law.key or (None,), law.loc, law.scale
    makers: dict[Any, Callable[[], Distribution | None]] = {
        "norm": lambda: Normal(loc, scale),
        "cauchy": lambda: Cauchy(loc, scale),
        "uniform": lambda: Uniform(loc, loc + scale),
        "expon": lambda: Exponential(1 / scale) if loc == 0 else None,
        "t": lambda: StudentT(shapes[0][0], loc, scale) if 0.2 <= shapes[0][0] < np.inf else None,
    }
    return makers.get(name, lambda: None)()


def _new_forms(law: Law) -> Forms | None:
    if law.is_discrete:
        return by_masses(law)
    is_own = is_library(type(getattr(law.standard, "dist", law.standard)))
    if law.has_quantile_formula and not is_own:
        return None
    is_traced = law.has_quantile_formula and hasattr(law.standard, "isf")
    own, is_sound = (by_formulas(law) if is_traced else None) or (None, False)
    return own if is_sound else by_density(law) or own


def _forms(law: Law) -> Forms | None:
    """None if the law's own methods must be called."""
    if law.key in _KEPT:
        return _KEPT[law.key]
    forms = _new_forms(law) if law.is_scipys else None
    if law.key:
        if len(_KEPT) >= _MOST_KEPT:
            _KEPT.clear()
        _KEPT[law.key] = forms
    return forms


def _placed(forms: Forms, loc: float, scale: float) -> _core.Distribution:
    ppf, reflected, logpdf, errors = forms
    if (loc, scale) != (0, 1):

        def moved(function: Any, shift: float) -> Any:
            return function and formula(lambda q: inline(function, q[None]) * scale + shift)

        ppf, reflected = moved(ppf, loc), moved(reflected, -loc)
        logpdf = logpdf and formula(
            lambda x: inline(forms.logpdf, ((x - loc) / scale)[None]) - np.log(scale)  # type: ignore[arg-type]
        )
    return _core.Distribution(1, ppf, logpdf, reflected, errors)


def _called(law: Law) -> _core.Distribution:
    def callback(name: str, sign: float = 1.0) -> _core.Function:
        return _core.Function.callback(Method(law.method(name), sign), 1, False)

    logpdf = None if law.is_discrete else callback("logpdf")
    reflected = callback("isf", -1.0) if has_upper_tail(law) else None
    return _core.Distribution(1, callback("ppf"), logpdf, reflected)


class _Foreign(Distribution):
    """A distribution on the line, from SciPy or with the same methods."""

    def __init__(self, source: Any) -> None:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            law = Law.of(source)
            ends = law.loc + law.scale * np.array(law.support())
            if np.isnan(ends).any() or not 0 < law.scale < np.inf or not np.isfinite(law.loc):
                raise ValueError(f"{law.name} has invalid parameters; check its shapes and scale")
            called = []
            if named := _named(law):
                native = named._native
            elif forms := _forms(law):
                native = _placed(forms, law.loc, law.scale)
            elif law.is_discrete and not law.has_quantile_formula:
                raise ValueError(
                    f"{law.name} has too many atoms for a table, and no formula for its quantiles; "
                    "cut it off, and pass its atoms to ulam.distributions.Discrete"
                )
            else:
                native = _called(Law(source))
                if not np.isfinite(median := native.draw(np.array([[0.5]])).item()):
                    raise ValueError(
                        f"{law.name} gives {median} for its median, so its parameters are invalid "
                        "or too extreme for it; check them"
                    )
                reason = f"the quantile function of {law.name} cannot be traced, and is called"
                called = [Prepared(native.draw, "the distribution", backend="numpy", reason=reason)]
        self._set(native, [ends], {"source": source}, functions=called)
        vars(self).update(_law=law, _is_circular=law.is_circular)

    def _description(self) -> Any:
        law: Law = vars(self)["_law"]
        family = getattr(law.standard, "dist", law.standard)
        if law.key or hasattr(family, "xk"):
            return describe([law.key or [family.xk, family.pk], law.loc, law.scale], is_whole=True)
        with np.errstate(all="ignore"):
            return describe(self._native.draw(_LEVELS[None]), is_whole=True)


def distribution_of(source: Any) -> Distribution:
    if isinstance(source, Distribution):
        return source
    if type(source).__name__ == "multivariate_normal_frozen":
        return MultivariateNormal(source.mean, source.cov)
    if getattr(source, "numargs", 0) or isinstance(source, type):
        raise TypeError(
            "the distribution needs its parameters: call it first, as in scipy.stats.gamma(2.0)"
        )
    if hasattr(source, "ppf") or hasattr(source, "icdf"):
        return _Foreign(source)
    if type(source).__module__.startswith("scipy.stats") and hasattr(source, "rvs"):
        name = type(source).__name__.removesuffix("_frozen").removesuffix("_gen")
        raise TypeError(
            f"stats.{name} has no quantile function to draw by; build it from a list of "
            "independent distributions on the line"
        )
    raise TypeError(
        f"expected a distribution from ulam.distributions or scipy.stats, and got {brief(source)}"
    )
