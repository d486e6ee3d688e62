"""C functions, wrapped in `scipy.LowLevelCallable`."""

import ctypes
from typing import Any

from ulam import _core
from ulam._arguments import real_number

# Whether each of the signatures of `quad` takes an array, and user data.
_SIGNATURES = {
    "double (double)": (False, False),
    "double (double, void *)": (False, True),
    "double (int, double *)": (True, False),
    "double (int, double *, void *)": (True, True),
}


def from_low_level(f: Any, name: str, dimension: int, args: tuple[Any, ...]) -> _core.Function:
    if f.signature not in _SIGNATURES:
        raise TypeError(
            f"{name} has the signature {f.signature!r}, and must have one of {list(_SIGNATURES)}"
        )
    takes_array, takes_data = _SIGNATURES[f.signature]
    if not takes_array and (dimension > 1 or args):
        raise TypeError(
            f"{name} takes one double; for more coordinates or args, use 'double (int, double *)'"
        )
    capsule = tuple.__getitem__(f, 0)
    pointer_of = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    context_of = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object)
    address = pointer_of(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, f.signature.encode())
    user_data = context_of(("PyCapsule_GetContext", ctypes.pythonapi))(capsule) or 0
    extra = [real_number("each of the args of a C function", arg) for arg in args]
    return _core.Function.pointer(address, user_data, takes_array, takes_data, extra)
