"""Fit the polynomials behind the vector math, and write `src/simd/coefficients.rs`."""

from collections.abc import Callable
from pathlib import Path

import mpmath as mp

mp.mp.dps = 60
Real = mp.mpf
TINY = mp.mpf(10) ** -15


def atanh_rest(z: Real, skip: int) -> Real:
    """The series of 2 atanh(s) / s in z = s^2, without its first `skip` terms."""
    return mp.fsum(2 * z**k / (2 * (k + skip) + 1) for k in range(40))


def series(term: Callable[[int], Real]) -> Callable[[Real], Real]:
    return lambda z: mp.fsum(term(k) * z**k for k in range(40))


def scaled_erfc(t: Real) -> Real:
    x = 4 * (1 + t) / (1 - t)
    return (1 + 2 * x) * mp.exp(x * x) * mp.erfc(x)


def quantile_center(v: Real) -> Real:
    q = mp.sqrt(-mp.expm1(-(v + 3.125)))
    return mp.sqrt(2) * mp.erfinv(q) / q


def quantile_tail(w: Real) -> Real:
    p = mp.exp(-w) / (2 * (1 + mp.sqrt(-mp.expm1(-w))))
    x = mp.findroot(lambda x: mp.log(mp.ncdf(-x) / p), mp.sqrt(2 * w))
    return x / mp.sqrt(w)


def stirling_rest(z: Real) -> Real:
    x = 1 / mp.sqrt(z)
    return x * (mp.loggamma(x) - (x - 0.5) * mp.log(x) + x - mp.log(2 * mp.pi) / 2)


FITS = [
    ("EXP", "(e^r - 1 - r) / r^2", series(lambda k: 1 / mp.factorial(k + 2)), -0.347, 0.347, 11),
    ("LOG", "(2 atanh(s) - 2s) / s^3 in s^2", lambda z: atanh_rest(z, 1), 0, 0.0295, 7),
    (
        "LOG_FINE",
        "(2 atanh(s) - 2s - 2s^3/3) / s^5 in s^2",
        lambda z: atanh_rest(z, 2),
        0,
        0.0295,
        8,
    ),
    (
        "SIN",
        "(sin r - r) / r^3 in r^2",
        series(lambda k: (-1) ** (k + 1) / mp.factorial(2 * k + 3)),
        0,
        0.617,
        6,
    ),
    (
        "COS",
        "(cos r - 1 + r^2/2) / r^4 in r^2",
        series(lambda k: (-1) ** k / mp.factorial(2 * k + 4)),
        0,
        0.617,
        6,
    ),
    (
        "ERF",
        "erf(x) / x in x^2, for |x| < 1",
        series(lambda k: 2 / mp.sqrt(mp.pi) * (-1) ** k / (mp.factorial(k) * (2 * k + 1))),
        0,
        1,
        12,
    ),
    ("ERFC", "(1 + 2x) e^(x^2) erfc(x) in (x - 4) / (x + 4)", scaled_erfc, -1, 0.75, 23),
    (
        "QUANTILE_CENTER",
        "The normal quantile over 2p - 1, in w - 3.125, where w = -log(4p(1 - p)) < 6.25",
        quantile_center,
        -3.125 + TINY,
        3.125,
        25,
    ),
    (
        "QUANTILE_TAIL",
        "The size of the normal quantile over sqrt(w), in log(w / 16), for 6.25 <= w < 40",
        lambda v: quantile_tail(16 * mp.exp(v)),
        -0.95,
        0.92,
        26,
    ),
    (
        "QUANTILE_FAR_TAIL",
        "The same in log(w / 128), for w >= 40",
        lambda v: quantile_tail(128 * mp.exp(v)),
        -1.17,
        1.77,
        19,
    ),
    (
        "ATAN",
        "(atan t - t) / t^3 in t^2, for |t| < tan(pi / 8)",
        series(lambda k: (-1) ** (k + 1) / mp.mpf(2 * k + 3)),
        0,
        0.1716,
        11,
    ),
    (
        "LOG_GAMMA",
        "log Gamma(2 + t) / t, for |t| < 1/2",
        lambda t: mp.loggamma(2 + t) / t if abs(t) > TINY else 1 - mp.euler,
        -0.5,
        0.5,
        20,
    ),
    (
        "STIRLING",
        "x times the rest of Stirling's series in 1 / x^2, for x > 8.5",
        stirling_rest,
        TINY,
        0.0139,
        6,
    ),
]


def main() -> None:
    lines = [
        "//! Chebyshev fits, highest power first. Written by `tools/fit_polynomials.py`.",
        "#![allow(clippy::approx_constant)]",
    ]
    for name, meaning, function, low, high, terms in FITS:
        coefficients, error = mp.chebyfit(function, [low, high], terms, error=True)
        print(f"{name}: error {mp.nstr(error, 2)}")
        lines += ["", f"/// {meaning}.", f"pub const {name}: [f64; {terms}] = ["]
        lines += [f"    {float(c)!r}," for c in coefficients] + ["];"]
    target = Path(__file__).parents[1] / "src/simd/coefficients.rs"
    target.write_text("\n".join(lines) + "\n")


if __name__ == "__main__":
    main()
