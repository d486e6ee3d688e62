"""What a released version stored opens whole. The files in `fixtures` are never written anew."""

import json
import pickle
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pytest
import ulam
from checks import LINE, UNIT, assert_close, quietly
from stored_calls import CALLS, CARRIED_ON, INTERRUPTED_METHODS, STORED, interrupted

FIXTURES = Path(__file__).parent / "fixtures"
ARCHIVE = zipfile.Path(FIXTURES / "version1.zip")
RESUMED = json.loads((ARCHIVE / "carried_on.json").read_text())


def stored_problem(**keywords):
    """The call behind the files in `fixtures`, which every release must open."""
    return ulam.integrate(
        lambda x, y: [np.exp(-x * x - y), y * np.exp(-x * x - y)], [LINE, UNIT], **keywords
    )


STORED_VALUES = np.sqrt(np.pi) * np.array([1 - 1 / np.e, 1 - 2 / np.e])


def test_a_version_1_checkpoint_resumes(tmp_path):
    path = shutil.copy(FIXTURES / "version1.checkpoint", tmp_path)
    stored = pickle.loads((FIXTURES / "version1.pickle").read_bytes())["estimate"]
    resumed = stored_problem(n=2**20, checkpoint=path)
    assert_close(resumed, STORED_VALUES, 1e-6)
    assert resumed.seed == stored.seed and resumed.n > 10 * stored.n
    np.testing.assert_array_equal(resumed.history.value[len(stored.history.n) - 1], stored.value)


def test_version_1_results_unpickle():
    stored = pickle.loads((FIXTURES / "version1.pickle").read_bytes())
    assert_close(stored["estimate"], STORED_VALUES, 1e-3)
    assert_close(
        stored_problem(method=ulam.Adaptive(stored["estimate"].map), rng=1), STORED_VALUES, 1e-6
    )
    assert stored["multilevel"].levels[0].samples > 0 and stored["search"].x.shape == (2,)
    assert stored["curve"](1.0) > 0 and stored["importance"].weights.shape == (5,)
    assert all(result.to_dict()["n"] == result.n > 0 for result in stored.values())


def unpacked(name, folder):
    (folder / name).write_bytes((ARCHIVE / f"{name}.checkpoint").read_bytes())
    return folder / name


def unpickled(name):
    return pickle.loads((ARCHIVE / f"{name}.pickle").read_bytes())


def assert_as_released(result, name):
    """The same points give the same value, far within the error."""
    facts = RESUMED[name]
    gaps = abs(np.ravel(result.value) - facts["real"] - 1j * np.array(facts["imag"]))
    errors = np.nan_to_num(abs(np.ravel(result.stderr)))
    assert (result.n, result.method) == (facts["n"], facts["method"])
    assert np.all(
        gaps <= (6 if name == "noise" else 0.05) * errors + 1e-9 * abs(np.ravel(result.value))
    )


@pytest.mark.filterwarnings("ignore::ulam.PerformanceWarning")
@pytest.mark.parametrize("name", CALLS)
def test_each_kind_of_checkpoint_carries_on(name, tmp_path):
    call, path, stored = CALLS[name][1], unpacked(name, tmp_path), unpickled(name)
    again = quietly(call, n=STORED, checkpoint=path)
    np.testing.assert_allclose(again.value, stored.value, rtol=1e-12)
    assert again.reliable == stored.reliable
    assert_as_released(quietly(call, n=CARRIED_ON, checkpoint=path), name)


@pytest.mark.parametrize("method", INTERRUPTED_METHODS)
def test_a_run_that_stopped_in_mid_round_carries_on(method, tmp_path):
    name = f"mid_round_{method}"
    assert_as_released(interrupted(method)(checkpoint=unpacked(name, tmp_path)), name)


def test_a_stored_checkpoint_refuses_another_function(tmp_path):
    with pytest.raises(ValueError, match="another problem"):
        ulam.integrate(
            np.add, [UNIT] * 2, method="lattice", checkpoint=unpacked("lattice", tmp_path)
        )


@pytest.mark.parametrize("name", CALLS)
def test_each_kind_of_result_unpickles(name):
    stored = unpickled(name)
    assert CALLS[name][0] in stored.method and stored.unit is None
    assert stored.to_dict()["n"] == stored.n and str(stored) in repr(stored)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(stored)).value, stored.value)


@pytest.mark.parametrize(
    "name", ["map", "frame", "polar", "polar_scores", "mirror", "cuts", "peaks", "layers", "ranks"]
)
def test_each_kind_of_map_can_be_used_again(name):
    stored = unpickled(name)
    result = quietly(CALLS[name][1], method=ulam.Adaptive(stored.map), n=STORED, rng=2)
    assert_close(result, stored.value, 1e-2, 5 * stored.stderr)
