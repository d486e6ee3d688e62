"""Search for rank-1 lattices, and write their generating vectors to `src/points`.

One component at a time is chosen with the FFT (Cools, Kuo and Nuyens, 2006), by its worst-case
error in weighted Korobov spaces. The files hold little-endian 32-bit integers.

- `lattice.bin` has one vector for up to 1,024 dimensions, good at every size up to 2^22.
- `tuned_lattices.bin` has, for each dimension from 2 to 16, a vector that is good at every size,
  and then one for each size from 2^6 to 2^20. A search that may revisit its choices finds several
  times less error than the long vector has (successive coordinate search, arXiv:1703.06334).
"""

from pathlib import Path

import numpy as np

BITS = 22
LEAST_BITS = 6
DIMENSIONS = 1024
TUNED_DIMENSIONS = range(2, 17)
TUNED_BITS = range(LEAST_BITS, 21)

# Squared errors below this are lost in the rounding of the FFT.
NOISE = 1e-15


def powers_of_five() -> np.ndarray:
    """Up to sign, these are the odd numbers modulo each 2^m."""
    powers = np.ones(1, dtype=np.int64)
    while len(powers) < 2 ** (BITS - 2):
        powers = np.concatenate([powers, powers * pow(5, len(powers), 2**BITS) % 2**BITS])
    return powers


POWERS = powers_of_five()


def kernel(x: np.ndarray, smoothness: int) -> np.ndarray:
    """The sum over h != 0 of exp(2 pi i h x) / h^(2 smoothness)."""
    if smoothness == 1:
        return 2 * np.pi**2 * (x * x - x + 1 / 6)
    return 2 * np.pi**4 / 3 * (1 / 30 - (x * (1 - x)) ** 2)


class Errors:
    """The squared errors of a lattice in one space. A component is an index into `POWERS`."""

    def __init__(self, smoothness: int, bits: int) -> None:
        self.kernels = {
            m: kernel(POWERS[: 2 ** (m - 2)] % 2**m / 2**m, smoothness) for m in range(2, bits + 1)
        }
        self.spectra = {m: np.fft.rfft(values) for m, values in self.kernels.items()}
        self.products = {m: np.ones(2 ** (m - 2)) for m in self.kernels}
        self.first_kernels = kernel(np.array([0.0, 0.5]), smoothness)
        self.first_products = np.ones(2)

    def change(self, component: int, weight: float, operation: np.ufunc) -> None:
        """Adds a component with `np.multiply`, or takes it out with `np.divide`."""
        operation(self.first_products, 1 + weight * self.first_kernels, out=self.first_products)
        for m, product in self.products.items():
            operation(product, 1 + weight * np.roll(self.kernels[m], -component), out=product)

    def with_each_choice(self, weight: float) -> dict[int, np.ndarray]:
        """At each size 2^m, for each further component.

        The sum over the points that are new at a size is a circular correlation.
        """
        total = np.array([np.sum(self.first_products * (1 + weight * self.first_kernels) - 1)])
        errors = {}
        for m, product in self.products.items():
            spectrum = self.spectra[m] * np.conj(np.fft.rfft(product))
            correlation = np.fft.irfft(spectrum, len(product)) if m > 2 else spectrum.real
            total = np.resize(total, len(product)) + 2 * (
                np.sum(product - 1) + weight * correlation
            )
            errors[m] = total / 2**m
        return errors


def long_vector() -> list[int]:
    """Each component has the least worst ratio, over the sizes, to the best choice at a size."""
    errors, vector = Errors(1, BITS), []
    for axis in range(DIMENSIONS):
        # Equal weights on the first axes, since users do not sort theirs; then a slow decay.
        weight, score = 0.06 * min(1.0, 6 / (axis + 1)) ** 1.5, np.zeros(1)
        for m, choices in errors.with_each_choice(weight).items():
            if m >= LEAST_BITS and axis > 0:
                score = np.maximum(np.resize(score, len(choices)), choices / choices.min())
        vector.append(int(np.argmin(score)))
        errors.change(vector[-1], weight, np.multiply)
    return vector


def improve(vector: list[int], shares: dict[int, float]) -> float:
    """Chooses each component anew until none changes, and gives the score: the sum of the
    logarithms of the errors, for kinked and for smooth integrands, with a share for each size."""
    d, bits = len(vector), max(shares)
    spaces = [(Errors(1, bits), 0.06 * min(1, 6 / d)), (Errors(2, bits), 0.1 * min(1, 6 / d))]
    for errors, weight in spaces:
        for component in vector:
            errors.change(component, weight, np.multiply)
    settled = 0
    for step in range(3 * d):
        scores = np.zeros(1)
        for errors, weight in spaces:
            errors.change(vector[step % d], weight, np.divide)
        found = [errors.with_each_choice(weight) for errors, weight in spaces]
        for m, share in shares.items():
            kinked, smooth = (np.maximum(choices[m], NOISE) for choices in found)
            scores = np.resize(scores, len(kinked)) + share * np.log(kinked * smooth)
        best = int(np.argmin(scores))
        settled = settled + 1 if best == vector[step % d] else 1
        vector[step % d] = best
        if settled == d:
            break
        for errors, weight in spaces:
            errors.change(best, weight, np.multiply)
    return float(scores[best])


def tuned_vector(d: int, shares: dict[int, float]) -> list[int]:
    """The best of several random starts."""
    bits = max(shares)
    rng = np.random.default_rng([d, bits])
    tries = max(2, min(24, 2 ** (23 - bits) // d))
    vectors = rng.integers(2 ** (bits - 2), size=(tries, d)).tolist()
    return min(vectors, key=lambda vector: improve(vector, shares))


def tuned_vectors() -> list[int]:
    components = []
    for d in TUNED_DIMENSIONS:
        components += tuned_vector(d, dict.fromkeys(TUNED_BITS, 1.0))
        for bits in TUNED_BITS:
            # The smaller sizes count a little, since a run may be stopped at one of them.
            components += tuned_vector(d, dict.fromkeys(range(4, bits), 0.05) | {bits: 1.0})
    return components


def main() -> None:
    folder = Path(__file__).parents[1] / "src" / "points"
    for name, search in (("tuned_lattices.bin", tuned_vectors), ("lattice.bin", long_vector)):
        (folder / name).write_bytes(POWERS[search()].astype("<u4").tobytes())


if __name__ == "__main__":
    main()
