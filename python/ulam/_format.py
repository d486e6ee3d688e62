"""Numbers with their errors, as text."""

import math
from typing import Any

import numpy as np


def _real(value: float, error: float) -> str:
    if not (math.isfinite(value) and math.isfinite(error)) or error == 0:
        return f"{value:.15g} ± {error:.2g}"
    # Two digits of the error are shown where the first is a 1.
    digits, _, power = f"{error:.1e}".partition("e")
    last = int(power) - (digits[0] == "1")
    lead = int(f"{max(abs(value), error):e}".partition("e")[2])
    if -5 < lead < 7 and last <= 0:
        return f"{round(value, -last) + 0.0:.{-last}f} ± {error:.{-last}f}"
    value, error = (_shifted(x, lead) for x in (value, error))
    return f"({value:.{lead - last}f} ± {error:.{lead - last}f})e{lead:+03d}"


def _shifted(x: float, power: int) -> float:
    digits, _, own = f"{x:.17e}".partition("e")
    return float(f"{digits}e{int(own) - power}")


def with_error(value: Any, error: Any) -> str:
    """``1.00002 ± 0.00003``, rounded to the error. Arrays are shortened as NumPy's are."""
    if np.ndim(value) > 0:
        values, errors = np.ravel(value), np.ravel(error)
        return np.array2string(
            np.arange(values.size).reshape(np.shape(value)),
            formatter={"int": lambda k: with_error(values[k], errors[k])},
            separator=", ",
            threshold=24,
            max_line_width=100,
        )
    if np.iscomplexobj(value):
        return f"({_real(value.real, error.real)}) + ({_real(value.imag, error.imag)})j"
    return _real(float(value), float(error))
