"""The reason for a fallback, with the call and the line that it came from."""

import os
import types
from typing import Any

from ulam._tracer.errors import UntraceableError, as_untraceable
from ulam._tracer.origins import attribute, is_users_code, is_users_value
from ulam._tracer.recorder import Recorder


def _name(callee: Any) -> str:
    owner = attribute(callee, "__self__")
    name = attribute(callee, "__name__") or attribute(callee, "name") or type(callee).__name__
    if owner is not None and not isinstance(owner, types.ModuleType):
        family = attribute(owner, "dist") or owner
        return f"{attribute(family, 'name') or type(owner).__name__}.{name}"
    parts = str(attribute(callee, "__module__") or "").split(".")
    return ".".join([*(part for part in parts if part[:1] not in "_" and part != "builtins"), name])


def explained(
    error: BaseException, recorder: Recorder, function: types.FunctionType, line: int, callee: Any
) -> BaseException:
    """It stays as it is until it has come up to the user's own code."""
    if not isinstance(error, Exception | UntraceableError) or not is_users_code(function):
        return error
    failure = as_untraceable(error, recorder)
    if failure.place is None:
        is_ours = str(attribute(callee, "__module__")).startswith("ulam")
        name = "" if callee is None or is_ours or is_users_value(callee) else _name(callee)
        if name.rpartition(".")[2] not in str(failure):
            failure.args = (f"calls {name}, which {failure}",)
        failure.place = os.path.basename(function.__code__.co_filename), line
    return failure
