"""A checkpoint that is damaged behind a valid checksum runs, or is refused and left alone."""

import hashlib
import random

import msgpack
import numpy as np
import pytest
import ulam
from checks import LINE, UNIT, quietly

CALLS = {
    "flow": (lambda x, y: np.exp(-x * x - 8 * (y - x * x) ** 2), [LINE] * 2, "auto"),
    "peaks": (lambda x: np.exp(-x * x) + np.exp(-abs(x - 300)), [LINE], "auto"),
    "polar": (lambda x: np.exp(-np.sum(x * x, axis=0)), [LINE] * 3, "auto"),
    "cuts": (lambda x, y: [(x > 0.3) * y, x], [UNIT] * 2, "auto"),
    "lattice": (np.hypot, [UNIT] * 2, "lattice"),
    "plain": (np.hypot, [UNIT] * 2, "plain"),
}
STRANGE = [None, True, "", [], {}, 0, 1, 3, -1, 2**31, 2**63 - 1, 0.0, 1e308, -1e-300, np.nan]


def damaged(node, random):
    """With one change, at the end of a random way down."""
    if isinstance(node, dict | list) and node and random.random() < 0.93:
        key = random.choice(list(node) if isinstance(node, dict) else range(len(node)))
        node[key] = damaged(node[key], random)
        return node
    if isinstance(node, list) and random.random() < 0.8:
        return random.choice([node[1:], node[:-1], node + node[-1:], node[::-1], []])
    alike = [it for it in STRANGE if type(it) is type(node)]
    return random.choice(alike if alike and random.random() < 0.8 else STRANGE)


def outcomes(name, path, seeds):
    f, bounds, method = CALLS[name]
    call = lambda n: quietly(ulam.integrate, f, bounds, method=method, n=n, rng=1, checkpoint=path)
    call(2**14)
    _, header, state = path.read_bytes().split(b"\n", 2)
    for seed in seeds:
        rest = header + b"\n" + msgpack.packb(damaged(msgpack.unpackb(state), random.Random(seed)))
        contents = b"ulam-checkpoint 2 %s\n%s" % (hashlib.sha256(rest).hexdigest().encode(), rest)
        path.write_bytes(contents)
        try:
            str(call(2**15).explain())
        except ValueError as error:
            assert "checkpoint" in str(error) and path.read_bytes() == contents, seed
            yield "refused"
        else:
            yield "ran"


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("name", CALLS)
def test_a_damaged_state_runs_or_is_refused(name, tmp_path):
    assert set(outcomes(name, tmp_path / "a", range(150))) == {"ran", "refused"}
