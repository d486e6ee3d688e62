"""What all distributions share."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ulam import _core
from ulam._arguments import real_array, seed_digits, seed_of, thread_count, whole_number
from ulam._digest import describe
from ulam._errors import brief
from ulam._functions import Prepared, quietly
from ulam._tracer import Traced, inline
from ulam._types import Floats, Rng


class Distribution:
    """The base of the distributions in this module. They cannot be changed once made.

    Points of several coordinates have those along their first axis, as integrands take them.
    """

    _native: _core.Distribution
    # The least and the greatest value of each coordinate.
    _support: Floats
    # Such boxes, whose union is the support.
    _pieces: list[Floats]
    _is_scalar: bool
    # The user's functions that drawing calls.
    _functions: list[Prepared]
    _parameters: dict[str, Any]
    # Whether its density repeats, so that it seems to cover more than the one turn that it draws.
    _is_circular = False

    def _set(
        self,
        native: _core.Distribution,
        support: Any,
        parameters: dict[str, Any],
        is_scalar: bool = True,
        functions: Sequence[Prepared] = (),
    ) -> None:
        public = {
            name: value for name, value in parameters.items() if not hasattr(type(self), name)
        }
        vars(self).update(
            public, _native=native, _support=np.array(support, dtype=float), _is_scalar=is_scalar
        )
        vars(self).update(
            _functions=list(functions), _parameters=parameters, _pieces=[self._support]
        )

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"a distribution cannot be changed; make a new {type(self).__name__}")

    def __repr__(self) -> str:
        shown = {
            name: x.tolist() if isinstance(x, np.ndarray) else x
            for name, x in self._parameters.items()
        }
        return (
            f"{type(self).__name__}({', '.join(f'{name}={brief(x)}' for name, x in shown.items())})"
        )

    def _description(self) -> Any:
        """What a checkpoint knows it by. A function among its parameters is known apart."""
        values = [x for x in self._parameters.values() if not callable(x) or hasattr(x, "ppf")]
        return [type(self).__name__, *(describe(x, is_whole=True) for x in values)]

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), tuple(self._parameters.values())

    @property
    def dimension(self) -> int:
        """The coordinates of one point."""
        return self._native.dimension

    def _sample(
        self, native: _core.Distribution, n: float, rng: Rng, workers: int | None
    ) -> Floats:
        points = np.empty((self.dimension, whole_number("n", n, 0)))
        with quietly():
            native.sample(points, seed_digits(seed_of(rng)), thread_count(workers))
        return points[0] if self._is_scalar else points

    def sample(self, n: float, rng: Rng = None, *, workers: int | None = None) -> Floats:
        """Draw `n` independent points: an array of shape ``(n,)``, or ``(d, n)``."""
        return self._sample(self._native, n, rng, workers)

    def _apply(self, function: _core.Function, x: Any) -> Any:
        """A function with one output, at points of any shape."""
        x = x if isinstance(x, Traced) else real_array("x", x)
        x = x[None] if self._is_scalar else x
        if x.shape[:1] != (self.dimension,):
            raise ValueError(
                f"x must have its {self.dimension} coordinates along the first axis, and has "
                f"shape {x.shape}"
            )
        if isinstance(x, Traced):
            return inline(function, x)
        with quietly():
            return function(np.require(x.reshape(self.dimension, -1), requirements="A")).reshape(
                x.shape[1:]
            )[()]

    def logpdf(self, x: Any) -> Any:
        """The logarithm of the density."""
        if self._native.log_density is None:
            raise ValueError(f"this {type(self).__name__} has no normalised density")
        return self._apply(self._native.log_density, x)

    def pdf(self, x: Any) -> Any:
        """The density of what `sample` draws."""
        with np.errstate(under="ignore"):
            return np.exp(self.logpdf(x))

    def ppf(self, q: Any) -> Any:
        """The quantile function. It gives nan outside 0 and 1."""
        if self._native.uniforms > 1 or not self._is_scalar:
            raise ValueError(f"this {type(self).__name__} has no quantile function")
        q = q if isinstance(q, Traced) else real_array("q", q)
        is_valid = (q >= 0) & (q <= 1)
        return np.where(
            is_valid, self._apply(self._native.draw, np.where(is_valid, q, 0.5)), np.nan
        )[()]
