"""A checkpoint answers for the problem that wrote it, and for no other."""

import dataclasses
from functools import partial

import numpy as np
import pytest
import ulam
from checks import LINE, UNIT, assert_close, quietly
from scipy import stats
from ulam.distributions import Discrete, Normal

RNG = np.random.default_rng(0)


def test_files_that_are_refused_stay_as_they_were(tmp_path):
    peak = lambda x, center=800: np.exp(-((x - center) ** 2))
    call = {"f": peak, "bounds": LINE, "n": 2**15, "rng": 1, "checkpoint": tmp_path / "a"}
    ulam.integrate(**call)
    good = (tmp_path / "a").read_bytes()
    cases = [
        (good, {"bounds": (0, np.inf)}, "bounds"),
        (good, {"method": "sobol"}, "method"),
        (good, {"rng": 2}, "seed"),
        (good, {"args": 800.001}, "args"),
        (good, {"f": lambda x: peak(x, 800.001)}, "values at its stored points"),
        (good[:-9], {}, "damaged"),
        (good[:200] + b"?" + good[201:], {}, "damaged"),
        (b"my thesis", {}, "not a checkpoint"),
        (good.replace(b"checkpoint 3", b"checkpoint 4"), {}, "newer"),
    ]
    for contents, changes, reason in cases:
        (tmp_path / "a").write_bytes(contents)
        with pytest.raises(ValueError, match=reason):
            ulam.integrate(**call | changes)
        assert (tmp_path / "a").read_bytes() == contents and len(list(tmp_path.iterdir())) == 1


def test_an_unwritable_path_fails_first(tmp_path):
    with pytest.raises(OSError, match="cannot be written"):
        ulam.integrate(lambda x: 1 / 0, UNIT, checkpoint=tmp_path / "missing" / "a")


def noisy(g):
    return lambda x: np.asarray(g(x)) + 0.01 * RNG.standard_normal(x.shape)


def ball(radius):
    return lambda x: np.sum(x**2, axis=0) < radius**2


def bump(height):
    return lambda x: height * np.exp(-1e4 * np.sum((x - 0.7) ** 2, axis=0))


CUBE = [(-1, 1)] * 8
OTHERS = {
    "noise, then none": (noisy(np.sin), lambda x: 1000 * np.cos(x), UNIT),
    "noise, then three outputs": (noisy(np.sin), lambda x: [x, x, x], UNIT),
    "two noisy functions": (noisy(np.sin), noisy(lambda x: 1.3 * np.sin(x)), UNIT),
    "none, then noise": (np.sin, noisy(np.cos), UNIT),
    "a smaller ball": (ball(1.0), ball(0.5), CUBE),
    "a larger ball": (ball(1.0), ball(1.02), CUBE),
    "a narrow peak": (bump(1.0), bump(1.0001), [UNIT] * 4),
    "a later step": (lambda x: x < 0.5, lambda x: x < 0.501, UNIT),
    "another shape": (lambda x: [x] * 4, lambda x: [[x, x], [x, x]], UNIT),
    "complex for two": (lambda x: [x, x * x], lambda x: x + 1j * x * x, UNIT),
}


@pytest.mark.parametrize("method", ["auto", "plain"])
@pytest.mark.parametrize("name", OTHERS)
def test_another_function_is_refused(name, method, tmp_path):
    first, second, bounds = OTHERS[name]
    call = {"method": method, "n": 2**15, "checkpoint": tmp_path / "a"}
    stored = quietly(ulam.integrate, first, bounds, rng=1, **call)
    contents = (tmp_path / "a").read_bytes()
    with pytest.raises(ValueError, match="another problem"):
        quietly(ulam.integrate, second, bounds, **call)
    assert (tmp_path / "a").read_bytes() == contents
    np.testing.assert_array_equal(
        quietly(ulam.integrate, first, bounds, **call).value, stored.value
    )


@dataclasses.dataclass
class Settings:
    radius: float
    label: str = "ball"


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (1.0, 0.5),
        (1.0, 1 + 1e-9),
        (np.arange(1e5), np.r_[np.arange(1e5 - 2), 1e5 - 1, 1e5 - 1]),
        ([1, 2], [2, 1]),
        ({"r": 1.0}, {"r": -1.0}),
        (Settings(1.0), Settings(1.0, "shell")),
        (10**400, 10**400 + 1),
    ],
    ids=lambda value: type(value).__name__,
)
def test_args_count_even_where_the_values_do_not_show_them(first, second, tmp_path):
    call = {"n": 2**12, "rng": 1, "checkpoint": tmp_path / "a"}
    stored = ulam.integrate(lambda x, _: x, UNIT, args=(first,), **call)
    with pytest.raises(ValueError, match="another problem: its args"):
        ulam.integrate(lambda x, _: x, UNIT, args=(second,), **call)
    assert ulam.integrate(lambda x, _: x, UNIT, args=(first,), **call).value == stored.value


def test_the_ball_with_another_radius_in_args(tmp_path):
    call = {"n": 2**15, "rng": 1, "checkpoint": tmp_path / "a"}
    inside = lambda x, radius: np.sum(x**2, axis=0) < radius**2
    ulam.volume(inside, CUBE, args=(1.0,), **call)
    with pytest.raises(ValueError, match="another problem"):
        ulam.volume(inside, CUBE, args=(0.5,), **call)


def test_args_that_f_changes_do_not_count(tmp_path):
    f, log = lambda x, log: log.append(len(x)) or x, []
    for n in (2**12, 2**14):
        assert_close(
            ulam.integrate(f, UNIT, args=(log,), n=n, checkpoint=tmp_path / "a"), 0.5, 1e-2
        )


def test_how_the_function_runs_does_not_count(tmp_path):
    f = lambda x: np.exp(-np.sum(np.sin(x) ** 2, axis=0)) * (x[0] < x[1])
    results = [
        ulam.integrate(f, [UNIT] * 3, n=n, jit=jit, rng=1, checkpoint=tmp_path / "a")
        for n, jit in [(2**13, True), (2**14, False), (2**15, True)]
    ]
    assert results[2].history.value[len(results[0].history.n) - 1] == results[0].value


def test_a_noisy_function_is_known_again(tmp_path):
    for trial in range(40):
        call = {"method": "plain", "rng": 1, "checkpoint": tmp_path / str(trial)}
        ulam.integrate(noisy(np.sin), UNIT, n=500, **call)
        assert ulam.integrate(noisy(np.sin), UNIT, n=1000, **call).history.n[0] <= 512


def with_spike(height):
    table = np.ones(100)
    table[37] = height
    return lambda x: np.interp(x, np.linspace(0, 1, 100), table)


def outputs(last):
    return lambda x: [*(x**k for k in range(63)), last * x]


NORMALS = [Normal()] * 2
FIRST_AND_SECOND = {
    "a shape": [partial(ulam.probability, lambda x: 9 - x, stats.gamma(a)) for a in (2, 4)],
    "a scale": [partial(ulam.expect, np.sign, stats.t(3, 1, s)) for s in (1, 1.001)],
    "weights": [
        partial(ulam.expect, np.sqrt, Discrete([0, 1, 100], [0.5, 0.5 - w, w]))
        for w in (0.01, 0.02)
    ],
    "the last of 64 outputs": [partial(ulam.integrate, outputs(c), UNIT) for c in (1, 2)],
    "another way to fail": [
        partial(ulam.expect, g, NORMALS)
        for g in (lambda x: x[0] > 4, lambda x: (x[0] > 4) | (x[1] > 3))
    ],
    "an entry of a table": [partial(ulam.integrate, with_spike(h), UNIT) for h in (1, 50)],
    "an inner limit": [
        partial(ulam.integrate, np.hypot, [UNIT, (0, top)])
        for top in (lambda x: x, lambda x: np.minimum(x, 0.999))
    ],
    "a proposal": [
        partial(ulam.importance_sample, stats.norm.pdf, Normal(0, sd)) for sd in (2, 2.001)
    ],
    "a threshold": [partial(ulam.probability, np.abs, Normal(), threshold=t) for t in (1, 1.001)],
}


@pytest.mark.parametrize("jit", [None, False])
@pytest.mark.parametrize("name", FIRST_AND_SECOND)
def test_a_small_change_to_any_part_is_refused(name, jit, tmp_path):
    first, second = FIRST_AND_SECOND[name]
    call = {"n": 2**13, "jit": jit, "checkpoint": tmp_path / "a"}
    stored = quietly(first, rng=1, **call)
    with pytest.raises(ValueError, match="another problem"):
        quietly(second, **call)
    np.testing.assert_array_equal(quietly(first, **call).value, stored.value)


@pytest.mark.parametrize("jit", [None, False])
def test_the_same_problem_resumes_in_a_process_with_other_instructions(jit, python, tmp_path):
    script = """
        import sys, numpy as np, ulam
        from scipy import stats
        ulam._core.use_instruction_set(ulam._core.instruction_sets()[int(sys.argv[2])])
        knots, names = np.linspace(0, 9, 50), {"a", "b", "c"}
        def g(x, y):
            return np.interp(x, knots, np.sin(knots)) * np.exp(-y * y) * len(names)
        laws = [stats.gamma(2.5), stats.exponnorm(1.0)]
        result = ulam.expect(g, laws, n=int(sys.argv[3]), checkpoint=sys.argv[1], jit=JIT)
        print(result.history.value[0])
    """.replace("JIT", str(jit))
    assert python(script, tmp_path / "a", 0, 2**12) == python(script, tmp_path / "a", -1, 2**14)
