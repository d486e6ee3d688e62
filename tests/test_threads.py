import os
import shutil
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import ulam
from checks import LINE, UNIT, assert_close

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs fork and signals")


def bump(x):
    return [np.exp(-np.sum(x**2, axis=0)), np.exp(-np.sum(abs(x), axis=0))]


@pytest.mark.parametrize("jit", [None, False])
@pytest.mark.parametrize("method", ["plain", "sobol", "lattice", "auto"])
def test_the_bits_do_not_depend_on_workers(method, jit):
    runs = [
        ulam.integrate(
            bump, [UNIT, LINE, (0, 3)], method=method, n=300_000, rng=9, workers=w, jit=jit
        )
        for w in (1, 2, 3, 8)
    ]
    facts = [r.to_dict() | {"elapsed": 0} for r in runs]
    assert all(fact == facts[0] for fact in facts)


def test_seeds():
    run = lambda rng: ulam.integrate(np.cos, UNIT, n=1000, rng=rng)
    generator = np.random.default_rng(1)
    results = [
        run(rng)
        for rng in (None, None, 2**200, 0, 2**64, generator, generator, np.random.SeedSequence(2))
    ]
    assert len({r.value for r in results}) == len(results)
    assert all(run(r.seed).value == r.value for r in results)


@pytest.mark.parametrize("seed", [5, 2**70, [1, 2]])
def test_a_seed_its_sequence_and_its_generator_are_one_stream(seed):
    forms = (seed, np.random.SeedSequence(seed), np.random.default_rng(seed))
    assert len({ulam.integrate(np.cos, UNIT, n=1000, rng=rng).value for rng in forms}) == 1
    children = np.random.SeedSequence(seed).spawn(2)
    assert len({ulam.integrate(np.cos, UNIT, n=999, rng=it).value for it in (seed, *children)}) == 3


def test_callbacks_run_on_the_calling_thread_and_own_their_arrays():
    threads, kept = set(), []

    def f(x):
        threads.add(threading.get_ident())
        kept.append((x, x.copy()))
        return x[0] + x[1]

    def spoil(x):
        total = x[0] + x[1]
        x[:] = np.nan
        return total

    options = {"method": "plain", "n": 10**5, "rng": 1, "jit": False}
    assert (
        ulam.integrate(f, [UNIT] * 2, **options).value
        == ulam.integrate(spoil, [UNIT] * 2, **options).value
    )
    assert threads == {threading.get_ident()}
    assert all((x == copy).all() for x, copy in kept)


def test_errstate_holds_in_callbacks():
    with np.errstate(under="raise"), pytest.raises(FloatingPointError):
        ulam.integrate(lambda x: np.exp(-1000 * x), UNIT, jit=False)


def test_several_threads_and_nested_calls():
    run = lambda seed: ulam.integrate(bump, [UNIT] * 3, n=10**5, rng=seed, jit=bool(seed % 2)).value
    with ThreadPoolExecutor(4) as pool:
        np.testing.assert_array_equal(
            list(pool.map(run, range(8))), [run(seed) for seed in range(8)]
        )
    inner = lambda y: ulam.integrate(lambda x: x * y, UNIT, n=40_000, method="sobol", rng=1).value
    assert_close(ulam.integrate(inner, UNIT, n=256, rng=1, layout="point"), 0.25, 1e-2)


@posix
@pytest.mark.parametrize(
    "keywords", ["method='plain'", "method='sobol', workers=1", "jit=False", "rtol=1e-15"]
)
def test_another_thread_runs_and_ctrl_c_stops_an_endless_run(python, keywords):
    script = f"""
        import os, signal, threading, numpy as np, ulam
        threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT)).start()
        try:
            ulam.integrate(lambda x: np.sum(x**2, axis=0) < 1, [(0, 1)] * 5, n=1e15, {keywords})
        except KeyboardInterrupt:
            print(round(ulam.integrate(np.cos, 0, np.pi / 2).value, 6))
    """
    assert python(script) == "1.0"


@posix
def test_a_forked_child_works_after_the_parent(python):
    script = """
        import os, numpy as np, ulam
        one = lambda jit: ulam.integrate(np.cos, 0, 1, rng=1, workers=2, jit=jit).value
        run = lambda: [one(True), one(False)]
        expected = run()
        if os.fork() == 0:
            os._exit(0 if run() == expected else 1)
        print(os.wait()[1], run() == expected)
    """
    assert python(script) == "0 True"


def test_the_instruction_set_can_be_chosen(python, monkeypatch):
    monkeypatch.setitem(os.environ, "ULAM_SIMD", "mmx")
    assert "choose from" in python("try:\n import ulam\nexcept ValueError as error:\n print(error)")


needs_c = pytest.mark.skipif(not shutil.which("cc"), reason="it needs a C compiler")


def compiled(source, folder):
    (folder / "a.c").write_text(source)
    subprocess.run(["cc", "-shared", "-fPIC", "-o", "a.so", "a.c"], cwd=folder, check=True)
    return folder / "a.so"


@posix
@needs_c
def test_a_c_function_has_the_stack_of_the_main_thread(python, tmp_path):
    source = """double f(double x) {
        volatile char big[7000000];
        for (int k = sizeof big - 1; k > 0; k -= 4096) big[k] = 1;
        return x * big[sizeof big - 1];
    }"""
    script = """
        import ctypes, sys, ulam, scipy
        f = ctypes.CDLL(sys.argv[1]).f
        f.restype, f.argtypes = ctypes.c_double, [ctypes.c_double]
        print(round(ulam.integrate(scipy.LowLevelCallable(f), 0, 1, n=2**15, workers=2).value, 6))
    """
    assert python(script, compiled(source, tmp_path)) == "0.5"


@posix
@needs_c
def test_a_handler_that_was_set_from_c_outlives_a_run(python, tmp_path):
    source = """#include <signal.h>
        volatile int heard;
        static void hear(int number) { heard = number; }
        void listen_now(void) { signal(SIGTERM, hear); }
        int last_heard(void) { return heard; }"""
    script = """
        import ctypes, signal, sys, ulam
        library = ctypes.CDLL(sys.argv[1])
        library.listen_now()
        ulam.integrate(lambda x: x, 0, 1, checkpoint=sys.argv[2])
        signal.raise_signal(signal.SIGTERM)
        print(library.last_heard() == signal.SIGTERM)
    """
    assert python(script, compiled(source, tmp_path), tmp_path / "a") == "True"
