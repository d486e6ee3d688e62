"""Small random integrands of two coordinates, as source text for each form."""

import math
import random
import types

import numpy as np
from scipy import interpolate, special, stats

# The parameters, the two coordinates, and the axis that runs over those if they are one array.
FORMS = {
    "columns": ("x", "x[0], x[1]", "axis=0"),
    "rows": ("x", "x[:, 0], x[:, 1]", "axis=1"),
    "apart": ("p, q", "p, q", None),
    "point": ("x", "x[0], x[1]", ""),
    "floats": ("p, q", "float(p), float(q)", None),
}


def add_to(target, amount):
    target += amount


def larger(a, b):
    return np.where(a > b, a, b)


class Scaler:
    def __call__(self, value):
        return 0.5 * value

    def shift(self, target, amount):
        target -= amount


NAMES = {"np": np, "math": math, "special": special, "add_to": add_to, "larger": larger}
NAMES |= {"Scaler": Scaler, "scaler": Scaler(), "box": types.SimpleNamespace(scaler=Scaler())}

KNOTS = np.linspace(-2, 2, 300) ** 3
NAMES |= {"stats": stats, "GAMMA": stats.gamma(2), "KNOTS": KNOTS, "WAVE": np.cos(KNOTS)}
NAMES |= {"spline": interpolate.CubicSpline(KNOTS, np.cos(KNOTS))}


class Writer:
    def __init__(self, form, seed):
        self.form, self.random = form, random.Random(seed)
        self.is_batch = form in ("columns", "rows", "apart")
        self.wildness = self.random.choice([0.1, 0.4, 1.0])

    def pick(self, *choices, wild=()):
        """The `wild` choices mix points or cannot be traced, and some programs have few."""
        return self.random.choice([*choices, *wild * (self.random.random() < self.wildness)])

    def threshold(self):
        """Many are crossed too rarely for a few probes to tell."""
        return self.pick(0.5, 0.3, 0.8, 0.03, 0.97, 0.99)

    def reduction(self):
        name = self.pick("np.sum", "np.max", "np.min", "np.linalg.norm", "np.mean")
        axis = FORMS[self.form][2]
        if axis is None:
            return f"{name}([a, b], {self.pick('axis=0', wild=('',))})"
        return f"{name}({self.pick('x', 'x * x', 'np.asarray(x)')}, {self.pick(axis, wild=('',))})"

    def condition(self, depth=0):
        simple = f"({self.value(depth)} {self.pick('<', '>')} {self.threshold()})"
        return self.pick(
            *[simple] * 4,
            f"({simple} {self.pick('&', '|', '^')} (b > {self.threshold()}))",
            f"({self.reduction()} < {self.threshold()})",
            wild=(f"np.{self.pick('any', 'all')}({simple})",),
        )

    def value(self, depth=2):
        if depth == 0:
            return self.pick("a", "b", "c")
        u, v = self.value(depth - 1), self.value(depth - 1)
        module = "np" if self.is_batch else self.pick("np", "math")
        # With an argument for each coordinate, True + True has a meaning for each reading.
        count = "1 * " if self.form == "apart" else ""
        choice = f"np.where({self.condition(depth - 1)}, {u}, {v})"
        return self.pick(
            f"({u} {self.pick('+', '-', '*')} {v})",
            f"({u} / (1.5 + {module}.cos({v})))",
            f"{module}.{self.pick('sin', 'tanh', 'floor')}(3 * {u})",
            choice if self.is_batch else f"max({u}, {v})",
            f"{u} * ({count}{self.condition()} + {self.condition()})",
            f"{self.pick('scaler', 'box.scaler', 'special.erf', wild=('special.i0e',))}({u})",
            f"larger({u}, {v})",
            f"({u} + {self.reduction()})",
            self.scientific(u, v),
        )

    def scientific(self, u, v):
        matrix = f"np.moveaxis(np.array([[{u} + 0 * a, a], [b, {v} + 0 * a]]), [0, 1], [-2, -1])"
        return self.pick(
            f"special.jv(1, {u})",
            f"special.wofz({u} + 1j * b).real",
            f"np.interp({u}, KNOTS, WAVE)",
            f"WAVE[np.searchsorted(KNOTS[1:], {u})]",
            f"spline(np.tanh({u}))",
            self.pick(f"GAMMA.pdf({u})", f"stats.laplace.cdf({u})", f"stats.t.pdf({u}, 3)"),
            f"np.linalg.det({matrix})",
            f"np.linalg.eigvalsh({matrix})[..., 0]",
            f"np.mean(np.cos(np.multiply.outer({u}, KNOTS)), axis=-1)",
            f"np.vectorize(lambda t: t if t > 0.4 else 0.1)({u} + 0.0)",
        )

    def statement(self):
        name, value, condition = self.pick("a", "b", "c"), self.value(), self.condition(1)
        common = [f"{name} = {value}", f"{name} = {value} if isinstance(scaler, Scaler) else b"]
        helper, limit = self.pick("add_to", "box.scaler.shift"), self.threshold()
        if not self.is_batch:
            risky = self.pick(
                f"math.sqrt(b - {limit})", f"math.log({limit} - b)", f"1 / math.floor(b / {limit})"
            )
            return self.pick(
                *common,
                "pair = np.array([a, b])\npair[::-1][0] = c\nb = pair[1]",
                f"pair = np.zeros(2)\n{helper}(pair, a)\nc = pair[0]",
                f"if {condition}:\n    {name} = {value}",
                wild=(
                    f"try:\n    c = min(2.0, {risky})\nexcept Exception:\n    pass",
                    "pair = np.array([a, b])\npair.ravel()[0] = c\nb = pair[0]",
                ),
            )
        views = ("c.ravel()", "c.reshape(-1)", "np.flip(c[None], 0)[0]")
        view = self.pick("c", "c[:]", "c.T", "c.copy()", wild=views)
        # Only an array can be sliced, so a program that writes has no other reading.
        fresh = f"c = ({value} + 0.0 * a)[:]\nmask = {condition} & (a == a)\n"
        return self.pick(
            *common,
            f"{fresh}{view}[mask] = 0.25",
            f"{fresh}view = {view}\nc[mask] *= 2\nb = view + 0",
            f"c = np.zeros(np.shape(a))\n{helper}(c, b)",
            wild=(
                f"{fresh}if mask.any():\n    c[mask] = np.cos(c[mask])",
                f"if np.{self.pick('any', 'all')}({condition}):\n    {name} = {value}",
                f"if np.any(b > {limit}):\n    c = c + 0 * a\n    c[b > {limit}] = 0",
            ),
        )

    def source(self):
        parameters, coordinates, _ = FORMS[self.form]
        lines = [f"a, b = {coordinates}", "c, zero = a * b, 0.0 * a"]
        for _ in range(self.random.randint(1, 3)):
            lines += self.statement().split("\n")
        lines.append(f"return 1.0 + {self.value(1)} + c + zero")
        return f"def f({parameters}):\n" + "".join(f"    {line}\n" for line in lines)


def program(form, seed):
    """The source, the function, and its values at (2, n) points from a plain loop."""
    source, scope = Writer(form, seed).source(), NAMES | {"__name__": "program"}
    exec(source, scope)
    f = scope["f"]
    alone = {
        "columns": lambda point: f(point[:, None]),
        "rows": lambda point: f(point[None]),
        "apart": lambda point: f(*point[:, None]),
        "point": f,
        "floats": lambda point: f(*point.tolist()),
    }[form]
    return source, f, lambda x: np.array([np.ravel(alone(p))[0] for p in np.array(x).T.copy()])
