"""C functions: those of `ctypes`, bare or wrapped in `scipy.LowLevelCallable`."""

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
if ctypes.sizeof(ctypes.c_long) == ctypes.sizeof(ctypes.c_int):
    # As on Windows, where ctypes then gives an int the name of a long.
    _SIGNATURES |= {key.replace("int", "long"): value for key, value in _SIGNATURES.items()}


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
    return _core.Function.pointer(address, user_data, takes_array, takes_data, _doubles(args))


def _doubles(args: tuple[Any, ...]) -> list[float]:
    return [real_number("each of the args of a C function", arg) for arg in args]


def from_ctypes(f: Any, name: str, dimension: int, args: tuple[Any, ...]) -> _core.Function | None:
    """None for a signature that `quad` does not take, which is then called from Python."""
    double, types = ctypes.c_double, tuple(f.argtypes or ())
    if not types or (f.restype is not double and f.restype is not ctypes.c_float):
        raise TypeError(
            f"{name} is a ctypes function, and must declare its types: set its argtypes, and set "
            "its restype to ctypes.c_double"
        )
    # As in `quad`, (int, double) declares a function of an array too.
    takes_array = types in ((ctypes.c_int, ctypes.POINTER(double)), (ctypes.c_int, double))
    takes_one = types == (double,) and dimension == 1 and not args
    if f.restype is not double or not (takes_array or takes_one):
        return None
    address = ctypes.cast(f, ctypes.c_void_p).value
    if not address:
        raise ValueError(f"{name} is a null pointer; pass a C function")
    return _core.Function.pointer(address, 0, takes_array, False, _doubles(args))
