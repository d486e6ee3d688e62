"""Random functions of one point, with every kind of branch and loop."""

import math
import random

import numpy as np

DATA = np.cos(np.arange(300.0))
PLACES = ("a", "b", "c", "items[0]", "pair[1]", "box.content")


class Box:
    def __init__(self, content):
        self.content = content

    def limit(self, top):
        if self.content > top:
            self.content = top
            return 1
        return 0


class Flow:
    def __init__(self, seed):
        self.random, self.loops = random.Random(seed), 0

    def pick(self, *choices):
        choice = self.random.choice(choices)
        return choice() if callable(choice) else choice

    def name(self):
        return self.pick("a", "b", "c", "a", "b", "items[0]", "pair[1]", "box.content", "n")

    def test(self, depth=1):
        level = self.pick(0.2, 0.5, 0.7, 0.95)
        simple = f"{self.value(0)} {self.pick('<', '>', '<=', '>=')} {level}"
        if depth == 0:
            return simple
        return self.pick(
            simple,
            simple,
            lambda: f"({simple} {self.pick('and', 'or')} {self.test(depth - 1)})",
            lambda: f"not ({self.test(depth - 1)} or {simple})",
            lambda: f"0.1 < {self.value(0)} < {self.value(0)}",
            lambda: f"{self.pick('any', 'all')}(v > {level} for v in (x, y))",
            "n == 1",
            "flag",
            "word == 'up'",
            "kept",
        )

    def value(self, depth=2):
        if depth == 0:
            return self.pick("x", "y", self.name)
        u, v = (lambda: self.value(depth - 1),) * 2
        return self.pick(
            u,
            lambda: f"({u()} {self.pick('+', '-', '*')} {v()})",
            lambda: f"math.sin({u()})",
            lambda: f"({u()} if {self.test(0)} else {v()})",
            lambda: f"(math.sqrt(x - 0.4) if x > 0.4 else {u()})",
            lambda: f"(({self.test(0)}) and {u()} or {v()})",
            lambda: f"helper({u()}, k={v()})",
            lambda: f"sum(v for v in (x, y, {u()}) if v > 0.3)",
            lambda: f"max([v if v < 0.6 else -v for v in (x, {u()})])",
            lambda: f"(sum(kept) + len(kept) + box.limit({u()}))",
            lambda: self.pick(0, 1, 0.25, "math.log(y - 0.02)", "(0.1, 0.2, 0.3)[int(2.9 * x)]"),
        )

    def block(self, depth, in_loop):
        lines = [
            line
            for _ in range(self.random.randint(1, 3))
            for line in self.statement(depth, in_loop)
        ]
        leaving = [f"return {self.value(1)}", "raise ValueError(f'{x:.2f}')"]
        if self.random.random() < 0.2:
            lines += [
                f"if {self.test()}:",
                "    " + self.pick(*leaving, *["break", "continue"] * 2 * in_loop),
            ]
        return ["    " + line for line in lines]

    def choice(self, depth, in_loop):
        heads = [f"if {self.test()}:", f"elif {self.test()}:", "else:"]
        heads = [head for k, head in enumerate(heads) if k == 0 or self.random.random() < 0.5]
        return [line for head in heads for line in (head, *self.block(depth - 1, in_loop))]

    def loop(self, depth):
        self.loops += 1
        turn = f"t{self.loops}"
        head = self.pick(
            [f"for {turn} in range(3):"],
            [f"for {turn} in range(int(3 * y)):"],
            [f"{turn} = 0", f"while {turn} < 3 and {self.test(0)}:", f"    {turn} += 1"],
            [f"for {turn}, c in enumerate([x, y]):"],
        )
        ending = ["else:", *self.block(0, False)] if self.random.random() < 0.2 else []
        return [*head, *self.block(depth - 1, True), *ending]

    def over_data(self):
        head = self.pick("for d in DATA:", "for i in range(300):\n    d = DATA[i]")
        body = self.pick(
            "if d > x:\n        a += d * y / 300",
            "if d < y:\n        continue\n    b -= 0.01\n    c *= 1 + d * x / 300",
            "a += math.log(d + 0.98 + x) / 300",
            "a = 0.5 * a + d * x",
            "items[0] += d * x / 300",
        )
        return f"{head}\n    {body}".split("\n")

    def statement(self, depth, in_loop):
        simple = [
            lambda: [f"{self.pick(*PLACES)} {self.pick('=', '+=')} {self.value()}"],
        ] * 3 + [
            lambda: [
                self.pick("n += 1", "a, b = b, a", "word = 'up'", f"flag = bool({self.test(0)})")
            ],
            lambda: [self.pick(f"kept.append({self.value(1)})", "bump(y)", "assert x > 0.01")],
        ]
        nested = [lambda: self.choice(depth, in_loop)] * 4 + [lambda: self.loop(depth)] * 2
        is_long = depth == 2 and self.random.random() < 0.1
        return self.over_data() if is_long else self.pick(*simple, *nested * (depth > 0))


OPENING = """\
def f(x, y):
    a, b, c, n, flag, word, bumps = x, y, 0.0, 0, False, 'down', 0.0
    items, pair, box, kept = [x], np.zeros(2), Box(y), []

    def bump(v):
        nonlocal bumps
        if v > 0.5:
            bumps += v

    def helper(v, *, k):
        if v < k:
            return k - v
        return v * v
"""


def flow(seed):
    """The source and the function."""
    ending = "    return a + 2 * b + 3 * c + n + items[0] + pair[1] + box.content + bumps\n"
    source = OPENING + "\n".join([*Flow(seed).block(2, False), ending])
    scope = {"math": math, "np": np, "Box": Box, "DATA": DATA, "__name__": "flow"}
    exec(source, scope)
    return source, scope["f"]
