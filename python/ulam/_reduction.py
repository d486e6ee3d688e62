"""The keywords `control_variates` and `known`."""

from typing import Any

import numpy as np

from ulam._errors import brief
from ulam._estimate import as_reals
from ulam._functions import Prepared, Probe, is_function
from ulam._run import Run
from ulam._specification import ProblemSpec
from ulam._types import Array, Floats
from ulam._units import Gauge, is_quantity


def _numbers(name: str, value: Any, like: Prepared) -> Floats:
    """One number for each output of a function, in its unit."""
    if is_quantity(value):
        gauge = Gauge(f"{like.name}, with {name},", like.unit)
        gauge.has_seen_plain = like.unit is None
        value = gauge.magnitude(value)
    try:
        array = np.broadcast_to(np.asarray(value), like.shape)
        numbers = as_reals(array.astype(complex if like.is_complex else float, casting="same_kind"))
    except (TypeError, ValueError):
        kind = "numbers" if like.is_complex else "real numbers"
        raise ValueError(
            f"{name} must be {kind} that fit the shape {like.shape}, and got {brief(value)}"
        ) from None
    if not np.isfinite(numbers).all():
        raise ValueError(f"{name} must be finite, and got {brief(value)}")
    return numbers


def _coefficients(given: Any, integrand: Prepared, control: Prepared) -> Array:
    """A row for each output of the integrand, and a column for each of the control's."""
    rows, columns = integrand.function.outputs, control.function.outputs
    if given is None:
        return np.full((rows, columns), np.nan)
    if columns == 1:
        return _numbers("the coefficient of a control variate", given, integrand)[:, None]
    if (control.shape, control.is_complex) != (
        integrand.shape,
        integrand.is_complex,
    ) or np.iscomplexobj(given):
        raise ValueError(
            "a control variate with several outputs needs the shape of f and a real "
            "coefficient, or none"
        )
    return np.diag(
        np.broadcast_to(given, control.shape).astype(float).repeat(1 + control.is_complex)
    )


def reduce_variance(
    run: Run, problem: ProblemSpec, f: Any, probe: Probe, control_variates: Any, known: Any
) -> ProblemSpec:
    """Adds the two keywords to a problem whose integrand `f` the run has prepared."""
    if isinstance(control_variates, list | tuple) and not control_variates:
        control_variates = None
    conflicts = {"log=True": problem.log, "HitOrMiss": problem.heights, "f=None": f is None}
    other = next((other for other, is_given in conflicts.items() if is_given), None)
    for name, value in (("control_variates", control_variates), ("known", known)):
        if other and value is not None:
            raise ValueError(f"{name} cannot be combined with {other}; drop one of them")
    if known is not None:
        if not (isinstance(known, list | tuple) and len(known) == 2):
            raise TypeError(f"known must be a pair (inside, integral), and got {brief(known)}")
        inside = run.prepare_other(known[0], "the indicator in known", probe, like=f).real_scalar()
        integral = _numbers("the integral in known", known[1], run.functions[0])
        problem = problem._replace(known=(inside.function, integral.tolist()), centers=())
    if control_variates is None:
        return problem

    is_single = isinstance(control_variates, tuple) and is_function(control_variates[0])
    entries = [control_variates] if is_single else control_variates
    if not (
        isinstance(entries, list | tuple)
        and all(isinstance(x, list | tuple) and len(x) in (2, 3) for x in entries)
    ):
        raise TypeError(
            "control_variates must be a list of (g, integral) or (g, integral, c), and got "
            f"{brief(entries)}"
        )
    functions, integrals, coefficients = [], [], []
    for index, (g, integral, *given) in enumerate(entries):
        control = run.prepare_other(g, f"control variate {index}", probe, like=f)
        functions.append(control.function)
        integrals += _numbers(
            f"the integral of control variate {index}", integral, control
        ).tolist()
        coefficients.append(_coefficients(given[0] if given else None, run.functions[0], control))
    return problem._replace(
        controls=(functions, integrals, np.hstack(coefficients).ravel().tolist()), centers=()
    )
