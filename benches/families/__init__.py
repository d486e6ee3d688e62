"""Problems drawn at random, each with its exact value.

A family is a function of a random generator. It draws the dimension, the rotation, the centre,
the scales and the weights, so that nothing is round, aligned or central by accident.
"""

import zlib

import numpy as np

from families import bent, edge, path, rare, smooth
from families.problem import Drawn, Family

GROUPS: dict[str, list[Family]] = {
    module.__name__.rpartition(".")[2]: module.FAMILIES
    for module in (bent, smooth, edge, path, rare)
}

# Tune on the first range. The manual reports the second, so never look at its single problems.
TUNING_SEEDS, REPORTED_SEEDS = range(1000), range(1000, 2000)


def draw(family: Family, seed: int) -> Drawn:
    return family(np.random.default_rng([zlib.crc32(family.__name__.encode()), seed]))
