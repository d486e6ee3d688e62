"""Random functions of one point that compute with integers, other dtypes and tables."""

import math
import random

import numpy as np

DTYPES = ["bool", "int8", "uint8", "int16", "int32", "uint32", "int64", "uint64"]
DTYPES += ["float16", "float32", "float64"]
SIZE = 12


def table(dtype, rng):
    if dtype.startswith("float"):
        return (rng.integers(-9, 10, SIZE) / 10).astype(dtype)
    top = 1 if dtype == "bool" else min(np.iinfo(dtype).max, 2 ** int(rng.choice([3, 6, 30, 62])))
    return rng.integers(-top * dtype.startswith("int"), top, SIZE, endpoint=True).astype(dtype)


class Writer:
    def __init__(self, seed):
        self.pick = lambda *choices: choose(choices)
        choose = random.Random(seed).choice
        # Half of the programs keep to the types that a tape has.
        self.dtypes = self.pick(DTYPES, ["bool", "int64", "float64"])

    def whole(self, depth):
        size = self.pick(3, 7, 60, 1000, 2**31)
        index = self.pick(f"int({SIZE} * p)", f"int({SIZE} * q)", f"-1 - int({SIZE} * p * q)")
        dtype = self.pick(*[name for name in self.dtypes if "float" not in name])
        if depth == 0:
            return self.pick(
                f"int({size} * p)",
                f"round({size} * (q - 0.5))",
                f"math.floor({size} * (p - 0.3))",
                f"np.int64({size} * q)",
                f"{dtype}_table[{index}]",
                f"{dtype}_table[{index}]",
                f"np.searchsorted(np.sort({self.pick(*self.dtypes)}_table), p - 0.5)",
                "(p > q)",
                str(self.pick(2, -3, 1103515245, 2**53 + 1)),
            )
        a, b = self.whole(depth - 1), self.whole(depth - 1)
        return self.pick(
            *[f"({a} {self.pick('+', '-', '*')} {b})"] * 3,
            f"({a} {self.pick('//', '%')} {self.pick(3, -7, 2**31, b)})",
            f"({a} {self.pick('&', '|', '^')} {b})",
            f"({a} {self.pick('<<', '>>')} {self.pick(1, 20, 'int(70 * q)')})",
            f"({a} ** {self.pick(2, 3, 'int(12 * q)')})",
            f"{self.pick('max', 'min', 'np.maximum', 'np.add')}({a}, {b})",
            f"{self.pick('abs', '-', '~', 'int', 'np.sign', 'np.square')}({a})",
            f"np.{self.pick('sum', 'prod')}([{a}, {b}])",
            f"np.where({self.real(depth - 1)} > 0.3, {a}, {b})[()]",
            f"np.asarray({a}).astype('{dtype}')[()]",
            f"({dtype}_table * {a}).sum()",
        )

    def real(self, depth):
        dtype = self.pick(*[name for name in self.dtypes if "float" in name])
        entry = f"{dtype}_table[int({SIZE} * q)]"
        if depth == 0:
            return self.pick("p", "np.float64(q)", entry, f"np.{dtype}(p)", "0.3")
        a, b = self.real(depth - 1), self.pick(self.real, self.whole)(depth - 1)
        return self.pick(
            f"({a} {self.pick('+', '-', '*')} {b})",
            f"({self.whole(depth - 1)} / {self.pick(3, 2**40)})",
            f"(1.0 * ({entry} {self.pick('<=', '==', '>')} {self.pick(0.3, -0.1, 0.7)}))",
            f"np.interp({a}, np.sort({dtype}_table), {self.pick(*self.dtypes)}_table)",
            f"({dtype}_table * {a}).{self.pick('sum', 'max', 'mean')}()",
        )


def program(seed):
    """The source and the function. A remainder shows the last digits of an integer."""
    writer, rng = Writer(seed), np.random.default_rng(seed)
    depth = writer.pick(1, 2, 2, 3)
    source = f"lambda p, q: {writer.pick(f'{writer.whole(depth)} % 7', writer.real(depth))}"
    scope = {f"{dtype}_table": table(dtype, rng) for dtype in DTYPES}
    return source, eval(source, scope | {"np": np, "math": math, "__name__": "program"})
