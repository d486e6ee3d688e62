"""Calls that are too large, and arguments of every wrong kind."""

import inspect
import sys
import warnings
from functools import partial

import numpy as np
import pytest
import ulam
from checks import UNIT
from estimators import ESTIMATORS
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

# Each thread reserves addresses of its own. All the values of the last call would take 2.6 GB.
CAPPED = """
    import os, resource, warnings
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:2])
    resource.setrlimit(resource.RLIMIT_AS, (2 << 30, 2 << 30))
    import numpy as np, ulam
    warnings.simplefilter("ignore")
    first, many = lambda x: x[0], lambda k: lambda x: np.broadcast_to(x, (k, *np.shape(x)))
    for call in [
        lambda: ulam.integrate(first, [(0, 1)] * 21201, method=ulam.Sobol(4096), jit=False),
        lambda: ulam.integrate(many(10**7), 0, 1),
        lambda: ulam.integrate(first, np.zeros(10**7), 1),
        lambda: ulam.batch_means(many(1000), (0, 1), batches=2**20, jit=False),
        lambda: ulam.grid_rule(many(500_000), (0, 1), "trapezoid", 641, jit=False),
    ]:
        try:
            print(np.shape(call()))
        except ValueError as error:
            print("refused" if "most" in str(error) else error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="it caps the memory as Linux does")
def test_what_is_too_large_is_refused_under_a_cap_on_memory(python):
    assert python(CAPPED).splitlines() == ["refused"] * 4 + ["(500000,)"]


CALLS = ESTIMATORS | {
    "grid_rule": partial(ulam.grid_rule, np.cos, UNIT, "simpson", 9),
    "series": partial(ulam.batch_means, np.arange(60.0).reshape(3, 20) % 7, chain_axis=0),
    "plan": partial(ulam.plan, np.cos, UNIT, ["sobol"]),
    "maximize": partial(ulam.maximize, np.cos, UNIT, n=300),
    "integrate_out": partial(ulam.integrate_out, np.add, 0, UNIT),
    **{
        name: partial(getattr(ulam, name))
        for name in ("Adaptive", "Antithetic", "Lattice", "Sobol", "Stratified")
    },
    **{
        name: partial(getattr(ulam.distributions, name))
        for name in ("Cauchy", "Exponential", "Normal", "Uniform")
    },
}
ODD = [
    None,
    True,
    0,
    1,
    2,
    -1,
    0.5,
    1e-320,
    1e300,
    10**30,
    np.nan,
    np.inf,
    -np.inf,
    1j,
    "",
    "x",
    b"x",
]
ODD += [
    [],
    [[]],
    (0,),
    [1, 0],
    [[0, 1]],
    [np.nan],
    {},
    {"a": 1},
    np.zeros(0),
    np.ones((2, 2)),
    np.sin,
]
ODD += [object(), stats.norm(), lambda: 0, [(np.sin, np.inf)], {"a": (np.sin, [0, 1e-320])}]


@pytest.mark.parametrize("name", CALLS)
@settings(max_examples=60)
@given(st.data())
def test_any_argument_gives_a_result_or_a_clear_error(name, data):
    call = CALLS[name]
    signature = inspect.signature(call.func)
    arguments = signature.bind_partial(*call.args, **call.keywords).arguments
    # A path would be written to and a bar drawn, and args are the function's own affair.
    names = [it for it in signature.parameters if it not in ("checkpoint", "progress", "args")]
    arguments |= {"timeout": 0.02} if "timeout" in names else {}
    arguments[data.draw(st.sampled_from(names))] = data.draw(st.sampled_from(ODD))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            result = call.func(**arguments)
        except (TypeError, ValueError) as error:
            assert len(str(error)) > 20
        else:
            assert not getattr(result, "reliable", False) or "nan" not in str(result)


def test_the_quantile_of_one_degree_of_freedom_far_out():
    for dof in (1, 2, 7, 300):
        level = 1 - 1e-9
        exact = stats.t.isf((1 - level) / 2, dof)
        assert ulam._core.critical_value(level, dof) == pytest.approx(exact, rel=1e-8)
