"""An integrand with one variable integrated by a formula or a Gauss rule."""

import dataclasses
from typing import Any

import numpy as np

from ulam._arguments import real_number, whole_number
from ulam._bounds import between
from ulam._core import discrepancy
from ulam._errors import brief
from ulam._functions import (
    Compiled,
    Prepared,
    Probe,
    Usage,
    fractions,
    numbers,
    prepare,
)
from ulam._types import Floats, UserFunction

ORDERS = (8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256)
ACCURACY = 1e-11


def _gauss(order: int, low: float, high: float) -> tuple[Floats, Floats]:
    """Nodes and weights. An infinite range is first mapped to a finite one."""
    t, weights = np.polynomial.legendre.leggauss(order)
    if np.isfinite(high - low):
        return low + (high - low) * (t + 1) / 2, weights * (high - low) / 2
    sign = 1 if low < high else -1
    if np.isinf(low) and np.isinf(high):
        return 2 * t / (1 - t * t), sign * weights * 2 * (1 + t * t) / (1 - t * t) ** 2
    end, outward = (low, sign) if np.isfinite(low) else (high, -sign)
    return end + outward * 2 * (1 + t) / (1 - t), sign * weights * 4 / (1 - t) ** 2


class Reduced(Compiled):
    """What `integrate_out` returns. It takes points of shape ``(d, n)``, or ``(n,)`` if d is 1."""

    def __init__(self, f: Any, axis: int, limits: tuple[float, float], antiderivative: Any) -> None:
        self.f, self.axis, self.limits, self.antiderivative = f, axis, limits, antiderivative

    def _sum(
        self, inner: Prepared, axis: int, nodes: Any, weights: Any, usage: Usage, probe: Probe
    ) -> Prepared:
        """The weighted sum of `inner` over the nodes, as a function that can itself be traced."""
        assert inner.call is not None
        f, form, terms = inner.call.f, inner.call.form, list(zip(nodes, weights, strict=True))

        gauge = inner.call.gauge if inner.call.gauge.has_seen_quantity else None

        def reduced(x: Any, *args: Any) -> Any:
            rows, total = list(x), 0.0
            for node, weight in terms:
                point = [*rows[:axis], node + 0.0 * rows[0], *rows[axis:]]
                value = f(*form.pack(point if form.packing == "apart" else np.array(point)), *args)
                total = total + weight * (
                    np.asarray(value) if gauge is None else numbers(value, gauge)
                )
            return total if gauge is None or gauge.unit is None else total * gauge.unit

        usage = usage._replace(
            layout="point" if form.pointwise else "dn", is_alone=inner.call.is_alone
        )
        return prepare(reduced, inner.name, Probe(probe.x, False, probe.chart), usage)

    def _prepared(self, name: str, probe: Probe, usage: Usage) -> Prepared:
        d, (low, high) = len(probe.x), self.limits
        if not -d - 1 <= self.axis <= d:
            raise ValueError(
                f"integrate_out got axis={self.axis}, but f has only {d + 1} variables"
            )
        axis, called = self.axis % (d + 1), usage._replace(jit=False)
        chart = probe.chart
        node = between(low, high, fractions(d + 1)[-1])
        wider = Probe(
            np.insert(probe.x, axis, node, axis=0),
            False,
            chart._replace(place=lambda u: np.insert(chart.place(u), axis, node[0], axis=0)),
        )
        inner = prepare(
            self.f if self.antiderivative is None else self.antiderivative, name, wider, called
        )
        if inner.call is None:
            raise TypeError("integrate_out needs a Python function, not a C one")
        if self.antiderivative is not None:
            return self._sum(inner, axis, [high, low], [1.0, -1.0], usage, probe)

        def by_gauss(order: int, usage: Usage) -> Prepared:
            nodes, weights = _gauss(order, low, high)
            return self._sum(inner, axis, nodes.tolist(), weights.tolist(), usage, probe)

        values = by_gauss(ORDERS[0], called).values
        for order in ORDERS[1:]:
            earlier, values = values, by_gauss(order, called).values
            if (error := discrepancy(earlier, values)) <= ACCURACY:
                break
        doubt = (
            "The Gauss rule of integrate_out has not converged: it may be off by the fraction "
            f"{error:.0e}, which the stated error leaves out. Pass an antiderivative, or leave "
            "that variable to the sampler."
        )
        return dataclasses.replace(
            by_gauss(order, usage), doubts=(doubt,) if error > 1e3 * ACCURACY else ()
        )

    def __call__(self, x: Any, *args: Any) -> Any:
        given = np.asarray(x, dtype=float)
        points = given.reshape(1, -1) if given.ndim < 2 else given
        probe = Probe.among(points)
        call = self._prepared("f", probe, Usage(args, jit=False)).call
        assert call is not None
        rows = call.values(points)
        values = (rows[::2] + 1j * rows[1::2] if call.is_complex else rows).reshape(*call.shape, -1)
        return values[..., 0] if given.ndim == 0 else values


def integrate_out(
    f: Any, axis: int, limits: Any, antiderivative: UserFunction | None = None
) -> Reduced:
    """A new integrand with one variable fewer. Its variance is never higher than that of `f`.

    Parameters
    ----------
    f : callable
        The integrand, as `integrate` takes it.
    axis : int
        The variable to integrate.
    limits : pair of float
        Its range, which may be infinite.
    antiderivative : callable, optional
        Takes the same arguments as `f`, and its derivative along `axis` is `f`. Without it, a
        Gauss rule is used, whose order rises until it agrees with the one before at some points.

    Examples
    --------
    >>> import numpy as np, ulam
    >>> inner = ulam.integrate_out(lambda x, y: np.exp(x + y), 1, (0, 1))
    >>> round(ulam.integrate(inner, 0, 1, rng=1).value, 6)
    2.952492
    """
    if np.shape(limits) != (2,):
        raise ValueError(f"limits must be a pair of numbers, and got {brief(limits)}")
    low, high = (real_number("each of limits", limit) for limit in limits)
    if np.isnan(high - low):
        raise ValueError(
            f"limits must be two numbers or opposite infinities, and got {brief(limits)}"
        )
    return Reduced(f, whole_number("axis", axis, -(10**6), 10**6), (low, high), antiderivative)
