import subprocess
import sys

import ulam


def test_the_stub_matches_the_module(tmp_path):
    # The stub stands alone, so the types of other libraries need not be read.
    (tmp_path / "mypy.ini").write_text("[mypy]\nfollow_imports = skip\ncache_dir = /dev/null\n")
    command = [sys.executable, "-m", "mypy.stubtest", "--mypy-config-file=mypy.ini", "ulam._core"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout


def test_an_integral_loads_no_extra(python):
    script = """
        import sys, ulam
        ulam.integrate(lambda x: x, 0, 1)
        extras = {"scipy", "matplotlib", "tqdm", "dask", "distributed", "cloudpickle", "pandas"}
        print(sorted(extras & set(sys.modules)))
    """
    assert python(script) == "[]"


def test_every_public_name_is_there_and_explained():
    assert set(ulam.__all__) <= set(dir(ulam))
    assert [name for name in ulam.__all__ if not getattr(ulam, name).__doc__] == []
