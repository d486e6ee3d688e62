"""A few integrals, each beside its exact value."""

import math

import numpy as np
import ulam
from ulam.distributions import Normal

H, C, K, T = 6.62607015e-34, 299792458.0, 1.380649e-23, 5778.0


def planck(wavelength: np.ndarray) -> np.ndarray:
    return 2 * np.pi * H * C**2 / wavelength**5 / np.expm1(H * C / (wavelength * K * T))


def repulsion(x: np.ndarray) -> np.ndarray:
    first, second = x[:3], x[3:]
    r1, r2, r12 = (np.linalg.norm(v, axis=0) for v in (first, second, first - second))
    return np.exp(-4 * (r1 + r2)) / r12


def show(title: str, result: ulam.Estimate, exact: float) -> None:
    print(f"{title}\n  estimate {result}\n  exact    {exact:.15g}")
    print(f"  {result.n:,} evaluations in {result.elapsed * 1000:.0f} ms, by {result.method}\n")


def main() -> None:
    line = (-np.inf, np.inf)
    show("cos x from 0 to pi/2", ulam.integrate(np.cos, 0, np.pi / 2), 1.0)
    show(
        "The area of the unit disc",
        ulam.integrate(lambda x, y: x**2 + y**2 < 1, [(-1, 1)] * 2),
        np.pi,
    )
    show(
        "A Gaussian over 8-dimensional space",
        ulam.integrate(lambda x: np.exp(-np.sum(x**2, axis=0)), [line] * 8),
        np.pi**4,
    )
    flux = 2 * np.pi**5 * (K * T) ** 4 / (15 * H**3 * C**2)
    show("The Sun's flux in W/m^2, from Planck's law", ulam.integrate(planck, 0, np.inf), flux)
    show("Electron repulsion in helium", ulam.integrate(repulsion, [line] * 6), 5 * np.pi**2 / 256)
    tail = ulam.importance_sample(
        lambda x: np.exp(-(x**2) / 2) / math.sqrt(2 * np.pi), Normal(6, 1), (6, np.inf)
    )
    show("The chance of a six-sigma event", tail, math.erfc(6 / math.sqrt(2)) / 2)


if __name__ == "__main__":
    main()
