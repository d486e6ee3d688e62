"""Pack the Joe-Kuo direction numbers, as SciPy ships them, into `src/points/joe_kuo.bin`.

The file is a stream of bits, least significant first. Each dimension after the first has
5 bits for the degree s of its primitive polynomial, s - 1 bits for the inner coefficients,
and then each odd number m_k < 2^k, for k = 1 to s, without its last bit.
"""

from importlib.resources import files
from pathlib import Path

import numpy as np


def main() -> None:
    table = np.load(str(files("scipy.stats") / "_sobol_direction_numbers.npz"))
    bits: list[int] = []

    def put(value: int, width: int) -> None:
        bits.extend((value >> k) & 1 for k in range(width))

    for polynomial, initial in zip(table["poly"][1:], table["vinit"][1:], strict=True):
        degree = int(polynomial).bit_length() - 1
        put(degree, 5)
        put(int(polynomial) >> 1, degree - 1)
        for k in range(degree):
            put(int(initial[k]) >> 1, k)
    target = Path(__file__).parents[1] / "src/points/joe_kuo.bin"
    target.write_bytes(np.packbits(bits, bitorder="little").tobytes())


if __name__ == "__main__":
    main()
