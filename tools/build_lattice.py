"""Search for an embedded rank-1 lattice, and write its vector to `src/points/lattice.bin`.

The search goes component by component, with the FFT (Cools, Kuo and Nuyens, 2006). Each
component minimises the largest ratio, over all sizes 2^m, of the worst-case error in a
weighted Korobov space to the least error that any choice gives at that size.
The file holds one little-endian 32-bit integer for each dimension.
"""

from pathlib import Path

import numpy as np

BITS = 22
LEAST_BITS = 6
DIMENSIONS = 1024


def weight(axis: int) -> float:
    """Equal weights on the first axes, since users do not sort theirs; then a slow decay."""
    return 0.06 * min(1.0, 6 / (axis + 1)) ** 1.5


def kernel(x: np.ndarray) -> np.ndarray:
    return 2 * np.pi**2 * (x * x - x + 1 / 6)


def main() -> None:
    # Up to sign, the odd numbers modulo 2^m are the powers of 5, so the sum over the points
    # that are new at size 2^m is a circular correlation.
    powers = np.ones(1, dtype=np.int64)
    while len(powers) < 2 ** (BITS - 2):
        powers = np.concatenate([powers, powers * pow(5, len(powers), 2**BITS) % 2**BITS])
    levels = range(2, BITS + 1)
    kernels = {m: kernel(powers[: 2 ** (m - 2)] % 2**m / 2**m) for m in levels}
    spectra = {m: np.fft.rfft(kernels[m]) for m in levels}
    products = {m: np.ones(2 ** (m - 2)) for m in levels}
    first_kernels, first_products = kernel(np.array([0.0, 0.5])), np.ones(2)

    vector = []
    for axis in range(DIMENSIONS):
        gamma = weight(axis)
        first_products *= 1 + gamma * first_kernels
        total = np.array([np.sum(first_products - 1)])
        score = np.zeros(1)
        for m in levels:
            size = len(products[m])
            spectrum = spectra[m] * np.conj(np.fft.rfft(products[m]))
            correlation = np.fft.irfft(spectrum, size) if size > 1 else spectrum.real
            total = np.resize(total, size) + 2 * (np.sum(products[m] - 1) + gamma * correlation)
            score = np.resize(score, size)
            if m >= LEAST_BITS and axis > 0:
                score = np.maximum(score, total / total.min())
        best = int(np.argmin(score))
        vector.append(powers[best])
        for m in levels:
            products[m] *= 1 + gamma * np.roll(kernels[m], -best)
    target = Path(__file__).parents[1] / "src/points/lattice.bin"
    target.write_bytes(np.array(vector, dtype="<u4").tobytes())


if __name__ == "__main__":
    main()
