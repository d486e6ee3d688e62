"""What a released version stored opens whole. The files in `fixtures` are never written anew."""

import json
import pickle
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pytest
import stored_calls
import stored_calls_2
import ulam
from checks import LINE, UNIT, assert_close, quietly
from stored_calls import CARRIED_ON, INTERRUPTED_METHODS, STORED, interrupted

FIXTURES = Path(__file__).parent / "fixtures"
CALLS = {1: stored_calls.CALLS, 2: stored_calls_2.CALLS}
ARCHIVES = {version: zipfile.Path(FIXTURES / f"version{version}.zip") for version in CALLS}
RESUMED = {
    version: json.loads((archive / "carried_on.json").read_text())
    for version, archive in ARCHIVES.items()
}
each_call = pytest.mark.parametrize(
    ("version", "name"), [(version, name) for version, calls in CALLS.items() for name in calls]
)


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


def unpacked(version, name, folder):
    (folder / name).write_bytes((ARCHIVES[version] / f"{name}.checkpoint").read_bytes())
    return folder / name


def unpickled(version, name, suffix="pickle"):
    return pickle.loads((ARCHIVES[version] / f"{name}.{suffix}").read_bytes())


def flat(value):
    parts = value.values() if isinstance(value, dict) else [value]
    return np.concatenate([np.ravel(part) for part in parts])


def assert_as_released(result, version, name):
    """The same points give the same value, far within the error."""
    facts, value = RESUMED[version][name], flat(result.value)
    gaps = abs(value - facts["real"] - 1j * np.array(facts["imag"]))
    errors = np.nan_to_num(abs(flat(result.stderr)))
    assert (result.n, result.method) == (facts["n"], facts["method"])
    assert np.all(gaps <= (6 if name == "noise" else 0.05) * errors + 1e-9 * abs(value))
    assert result.histograms.keys() == facts.get("histograms", {}).keys()
    for key, histogram in result.histograms.items():
        np.testing.assert_allclose(histogram.value, facts["histograms"][key], rtol=1e-9)


@pytest.mark.filterwarnings("ignore::ulam.PerformanceWarning")
@each_call
def test_each_kind_of_checkpoint_carries_on(version, name, tmp_path):
    call, path = CALLS[version][name][1], unpacked(version, name, tmp_path)
    again, stored = quietly(call, n=STORED, checkpoint=path), unpickled(version, name)
    np.testing.assert_allclose(flat(again.value), flat(stored.value), rtol=1e-12)
    assert again.reliable == stored.reliable
    assert_as_released(quietly(call, n=CARRIED_ON, checkpoint=path), version, name)
    assert_as_released(quietly(call, n=CARRIED_ON, checkpoint=path), version, name)


@pytest.mark.parametrize("version", CALLS)
@pytest.mark.parametrize("method", INTERRUPTED_METHODS)
def test_a_run_that_stopped_in_mid_round_carries_on(version, method, tmp_path):
    name = f"mid_round_{method}"
    result = interrupted(method)(checkpoint=unpacked(version, name, tmp_path))
    assert_as_released(result, version, name)


@pytest.mark.parametrize("version", CALLS)
def test_a_stored_checkpoint_refuses_another_function(version, tmp_path):
    path = unpacked(version, "lattice", tmp_path)
    with pytest.raises(ValueError, match="another problem"):
        ulam.integrate(np.add, [UNIT] * 2, method="lattice", checkpoint=path)


@each_call
def test_each_kind_of_result_unpickles(version, name):
    stored = unpickled(version, name)
    assert CALLS[version][name][0] in stored.method and stored.unit is None
    assert stored.to_dict()["n"] == stored.n and str(stored) in repr(stored)
    assert f"{stored.n:,}" in stored.explain() and stored._repr_html_()
    np.testing.assert_array_equal(
        flat(pickle.loads(pickle.dumps(stored)).value), flat(stored.value)
    )


FIRST_MAPS = ["map", "frame", "polar", "polar_scores", "mirror", "cuts", "peaks", "layers", "ranks"]
# In version 2, the first of those has a surrogate alone, which a map leaves out.
SECOND_MAPS = FIRST_MAPS[1:] + [name for name, (words, _) in CALLS[2].items() if words]


@pytest.mark.parametrize(
    ("version", "name"),
    [(1, name) for name in FIRST_MAPS] + [(2, name) for name in SECOND_MAPS],
)
def test_each_kind_of_map_can_be_used_again(version, name):
    stored = unpickled(version, name)
    trained = stored.map if version == 1 else unpickled(version, name, "map")
    result = quietly(CALLS[version][name][1], method=ulam.Adaptive(trained), n=STORED, rng=2)
    assert_close(result, stored.value, 1e-2, 5 * stored.stderr)
