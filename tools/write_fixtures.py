"""Writes the stored files of one format version. Run it once, with the release that has it.

The archive holds, for each call in that version's `tests/stored_calls*.py`, its checkpoint, its
pickled result and its pickled map. `carried_on.json` has what that release gave when it resumed the
checkpoint with more points.
"""

import contextlib
import importlib
import json
import pickle
import sys
import tempfile
import warnings
import zipfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import ulam
from ulam._checkpoint import VERSION

TESTS = Path(__file__).parents[1] / "tests"


def facts(resume: Callable[[], ulam.Estimate]) -> dict[str, Any]:
    result = resume()
    value = np.ravel(result._flat.value)
    return {
        "real": value.real.tolist(),
        "imag": value.imag.tolist(),
        "n": result.n,
        "method": result.method,
        "histograms": {key: bins.value.tolist() for key, bins in result.histograms.items()},
    }


def main() -> None:
    sys.path.insert(0, str(TESTS))
    import stored_calls as calls

    own = importlib.import_module(f"stored_calls_{VERSION}")
    warnings.simplefilter("ignore")
    target, carried_on = TESTS / "fixtures" / f"version{VERSION}.zip", {}
    with (
        tempfile.TemporaryDirectory() as folder,
        zipfile.ZipFile(target, "x", zipfile.ZIP_DEFLATED) as archive,
    ):
        for name, (words, call) in own.CALLS.items():
            path = Path(folder, f"{name}.checkpoint")
            result = call(n=calls.STORED, rng=1, checkpoint=path)
            print(f"{name}: {result.method}, {len(result.warnings)} warnings")
            assert words in result.method and result.reliable != name.startswith("warns")
            archive.write(path, path.name)
            archive.writestr(f"{name}.pickle", pickle.dumps(result, protocol=4))
            if result.map is not None:
                archive.writestr(f"{name}.map", pickle.dumps(result.map, protocol=4))
            carried_on[name] = facts(partial(call, n=calls.CARRIED_ON, checkpoint=path))
        for method in calls.INTERRUPTED_METHODS:
            path = Path(folder, f"mid_round_{method}.checkpoint")
            with contextlib.suppress(OSError):
                calls.interrupted(method, 0.8 * calls.CARRIED_ON)(rng=1, checkpoint=path)
            archive.write(path, path.name)
            carried_on[path.stem] = facts(partial(calls.interrupted(method), checkpoint=path))
        archive.writestr("carried_on.json", json.dumps(carried_on, indent=1))


if __name__ == "__main__":
    main()
