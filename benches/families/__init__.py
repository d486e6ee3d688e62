"""Problems drawn at random, each with its exact value.

A family is a function of a random generator. It draws the dimension, the rotation, the centre,
the scales and the weights, so that nothing is round, aligned or central by accident.
"""

import zlib
from functools import cache

import numpy as np

from families import bent, composed, costly, disguised, edge, flat, low, path, rare, smooth
from families.problem import Drawn, Family

GROUPS: dict[str, list[Family]] = {
    module.__name__.rpartition(".")[2]: module.FAMILIES
    for module in (bent, smooth, edge, path, rare, composed, disguised, low, flat, costly)
}

# Tune on the first range. The manual reports the second, so never look at its single problems.
# Nor at any of a family whose name begins with "held_out".
TUNING_SEEDS, REPORTED_SEEDS = range(1000), range(1000, 2000)


@cache
def draw(family: Family, seed: int) -> Drawn:
    return family(np.random.default_rng([zlib.crc32(family.__name__.encode()), seed]))
