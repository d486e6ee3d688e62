"""What a batch system does to a run: signals, full disks, shared files and limits on threads."""

import errno
import io
import os
import signal
import stat
import subprocess
import sys
import threading
import warnings

import numpy as np
import pytest
import ulam
from checks import UNIT
from ulam import _arguments

SIGNALLED = """
import os, signal, sys, numpy as np, ulam, ulam._checkpoint
ulam._checkpoint.INTERVAL = 1e6
path, kind = sys.argv[1:]
seen, calls = [], []

def handler(*_):
    seen.append(os.path.exists(path))
    if kind == "exits":
        os._exit(7)

def progress(estimate):
    calls.append(1)
    if len(calls) == 2 and kind != "none":
        os.kill(os.getpid(), signal.SIGTERM)

if kind in ("exits", "returns"):
    signal.signal(signal.SIGTERM, handler)
before = signal.getsignal(signal.SIGTERM)
f = lambda x: np.sum(np.sin(x) ** 2, axis=0) < 2
result = ulam.integrate(f, [(0, 2)] * 6, n=2**21, rng=1, checkpoint=path, progress=progress)
assert signal.getsignal(signal.SIGTERM) is before and seen == [True] * (kind == "returns")
print(result.value.hex())
"""


def run(path, **keywords):
    return ulam.integrate(
        np.hypot, [UNIT] * 2, checkpoint=path, **{"n": 2**14, "rng": 1} | keywords
    )


@pytest.mark.parametrize(
    ("kind", "status"), [("default", -signal.SIGTERM), ("exits", 7), ("returns", 0)]
)
def test_sigterm_saves_and_then_takes_its_course(kind, status, tmp_path, python):
    command = [sys.executable, "-c", SIGNALLED, tmp_path / "a", kind]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert (done.returncode, done.stderr) == (status, "") and (tmp_path / "a").exists()
    whole = python(SIGNALLED, tmp_path / "b", "none")
    assert (done.stdout.strip() or python(SIGNALLED, tmp_path / "a", "none")) == whole


def test_sigterm_in_the_midst_of_a_save_waits_for_it(tmp_path, monkeypatch):
    seen, sync = [], os.fsync

    def interrupted(descriptor):
        monkeypatch.setattr(os, "fsync", sync)
        signal.raise_signal(signal.SIGTERM)

    monkeypatch.setattr(os, "fsync", interrupted)
    earlier = signal.signal(signal.SIGTERM, lambda *_: seen.append((tmp_path / "a").exists()))
    try:
        assert run(tmp_path / "a").value == run(None).value and seen == [True]
    finally:
        signal.signal(signal.SIGTERM, earlier)


def test_a_checkpoint_works_off_the_main_thread(tmp_path):
    thread = threading.Thread(target=run, args=[tmp_path / "a"])
    thread.start()
    thread.join()
    assert os.listdir(tmp_path) == ["a"]


@pytest.mark.parametrize("action", ["always", "error"])
def test_a_full_disk_loses_nothing(action, tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    run(tmp_path / "a")
    before = (tmp_path / "a").read_bytes()
    monkeypatch.setattr(os, "fsync", full)
    monkeypatch.setattr("ulam._checkpoint.INTERVAL", 0.0)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter(action, RuntimeWarning)
        result = run(tmp_path / "a", n=2**18)
    assert result.n > 2**17 and result.reliable
    assert len(caught) == 1 and f"{tmp_path / 'a'} could not be saved" in str(caught[0].message)
    assert os.listdir(tmp_path) == ["a"] and (tmp_path / "a").read_bytes() == before


@pytest.mark.parametrize("mode", [0o600, 0o664])
def test_the_file_keeps_its_mode(mode, tmp_path):
    (tmp_path / "a").touch()
    (tmp_path / "a").chmod(mode)
    run(tmp_path / "a")
    found = (tmp_path / "a").stat()
    assert stat.S_IMODE(found.st_mode) == mode and found.st_size > 0


@pytest.mark.parametrize("make", [os.mkfifo, os.mkdir])
def test_only_a_regular_file_is_replaced(make, tmp_path):
    make(tmp_path / "a")
    with pytest.raises(ValueError, match="not a regular file"):
        run(tmp_path / "a")
    assert os.listdir(tmp_path) == ["a"] and not (tmp_path / "a").is_file()


def test_a_file_in_use_is_refused(tmp_path, python):
    other = """
        import sys, numpy as np, ulam
        try:
            ulam.integrate(np.cos, 0, 1, checkpoint=sys.argv[1])
        except ValueError as error:
            print(error)
    """
    answers = []

    def progress(_):
        if not answers:
            with pytest.raises(ValueError, match="in use"):
                run(tmp_path / "a")
            answers.append(python(other, tmp_path / "a"))

    first = run(tmp_path / "a", progress=progress)
    assert "in use by another run" in answers[0]
    assert run(tmp_path / "a").value == first.value and os.listdir(tmp_path) == ["a"]


@pytest.mark.parametrize(
    ("rayon", "omp", "most"), [("", "1", 1), ("1", "8", 1), ("0", "1,4", 1), ("x", "-2", 10**6)]
)
def test_the_environment_limits_the_threads(rayon, omp, most, monkeypatch):
    monkeypatch.delenv("MALLOC_TRIM_THRESHOLD_", raising=False)
    monkeypatch.setenv("RAYON_NUM_THREADS", rayon)
    monkeypatch.setenv("OMP_NUM_THREADS", omp)
    cores = ulam._core.available_threads()
    assert [_arguments.thread_count(it) for it in (None, -1, 3)] == [min(cores, most), cores, 3]


def test_a_sequence_is_a_seed():
    seeds = [[1, 2], (1, 2), np.array([1, 2]), np.random.SeedSequence([1, 2])]
    assert len({run(None, rng=seed).value for seed in seeds}) == 1
    assert run(None, rng=[2, 1]).value != run(None, rng=[1, 2]).value
    for bad in ([1, -2], [0.5], [None]):
        with pytest.raises(TypeError, match="rng must be"):
            run(None, rng=bad)


def test_a_closed_stderr_is_no_error(monkeypatch):
    closed = io.StringIO()
    closed.close()
    monkeypatch.setattr(sys, "stderr", closed)
    assert run(None).reliable
