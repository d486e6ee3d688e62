"""Installs ulam as users do, in new environments with NumPy alone, and runs the README's example.

Takes the oldest and the newest Python to try. The git install is of the last commit.
"""

import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
OLDEST_NUMPY = "numpy==1.24.0"
CHECKS = """
from importlib.metadata import files
assert abs(value - 1) < 1e-6 and abs(result.value / np.pi**4 - 1) < 1e-3
assert result.backend == "native", result.backend_reason
shipped = {file.name for file in files("ulam")}
assert shipped >= {"py.typed", "_core.pyi", "LICENSE", "THIRD_PARTY_NOTICES.md"}, shipped
option = ulam.models.EuropeanCall()
assert abs(ulam.mlmc(option, rmse=0.05, rng=1).value - option.exact) < 0.2
"""


def check(python: str, requirements: list[str], folder: Path) -> None:
    print(f"== {python}: {' '.join(requirements)}", flush=True)
    subprocess.run([python, "-m", "venv", folder], check=True)
    own = folder / "bin" / "python"
    subprocess.run([own, "-m", "pip", "install", "--quiet", *requirements], check=True)
    example = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.S)[0]
    subprocess.run([own, "-c", example + CHECKS], cwd=folder, check=True)


def main() -> None:
    oldest, newest = sys.argv[1:]
    os.environ.pop("PYO3_PYTHON", None)
    # The three builds then share the compiled dependencies.
    os.environ["CARGO_TARGET_DIR"] = str(ROOT / "target" / "install")
    with tempfile.TemporaryDirectory() as name:
        folder, maturin = Path(name), Path(sys.executable).with_name("maturin")
        for command in (["build", "--release", "--locked"], ["sdist"]):
            subprocess.run([maturin, *command, "--out", folder], cwd=ROOT, check=True)
        (wheel,), (sdist,) = folder.glob("*.whl"), folder.glob("*.tar.gz")
        check(oldest, [str(wheel), OLDEST_NUMPY], folder / "oldest")
        check(newest, [str(wheel)], folder / "newest")
        check(newest, [str(sdist)], folder / "sdist")
        check(oldest, [f"git+{ROOT.as_uri()}"], folder / "git")


if __name__ == "__main__":
    main()
