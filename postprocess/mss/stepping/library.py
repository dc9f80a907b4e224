"""Finds libmss, and declares what mss.h and mss_model.h do."""
from __future__ import annotations

import ctypes
from ctypes import CFUNCTYPE, POINTER, c_char_p, c_double, c_int, c_size_t, c_void_p
from typing import Any

from ..installation import locate_library
from ..program import NOT_STARTED, RunError

MODEL_VERSION = 3


class Call(ctypes.Structure):
    """mss_call"""
    _fields_ = [("model", c_void_p), ("parameters", c_void_p), ("work", c_void_p)]


# Arrays come as addresses. A reason is one too, since ctypes cannot keep a returned text alive.
StepMany = CFUNCTYPE(c_void_p, POINTER(Call), c_size_t, c_size_t, c_void_p, c_void_p, c_void_p)
Derivative = CFUNCTYPE(c_void_p, POINTER(Call), c_size_t, c_void_p, c_void_p, c_void_p, c_void_p)
Listener = CFUNCTYPE(None, c_void_p, c_int, c_char_p, c_double)


def _pointers(names: str) -> list[tuple[str, Any]]:
    return [(name, c_void_p) for name in names.split()]


class Model(ctypes.Structure):
    """mss_model"""
    _fields_ = [
        ("name", c_char_p), ("state_size", c_size_t),
        ("parameter_count", c_size_t), ("parameter_names", POINTER(c_char_p)),
        ("parameter_defaults", POINTER(c_double)),
        ("objective_count", c_size_t), ("objective_names", POINTER(c_char_p)),
        ("grid_nodes", c_size_t), ("grid_fields", c_size_t), ("stencil_reach", c_size_t),
        ("periodic", c_int), ("variable_names", POINTER(c_char_p)), ("work_size", c_size_t),
        *_pointers("data release rhs objectives tangent adjoint parameter_tangent "
                   "objective_gradient rhs_block tangent_block adjoint_block objectives_block "
                   "parameter_tangent_block parameter_adjoint_block objective_gradient_block"),
        ("discrete", c_int), ("timed", c_int),
        ("symmetry_count", c_size_t), ("symmetry", c_void_p),
        ("conserved_count", c_size_t), ("conserved_gradient", c_void_p),
        ("step_size", c_double), ("step", c_void_p), ("step_many", StepMany),
        ("step_tangent", Derivative), ("step_adjoint", Derivative), ("fields", c_void_p),
        ("random", c_int)]


# The type of each function's result, and then those of its arguments.
_FUNCTIONS: dict[str, tuple[Any, ...]] = {
    "mss_create": (c_void_p,),
    "mss_destroy": (None, c_void_p),
    "mss_message": (c_char_p, c_void_p),
    "mss_set": (c_int, c_void_p, c_char_p, c_char_p),
    "mss_set_model": (c_int, c_void_p, POINTER(Model), c_int, c_void_p),
    "mss_set_output": (c_int, c_void_p, c_char_p, c_int),
    "mss_set_listener": (None, c_void_p, Listener, c_void_p),
    "mss_run": (c_int, c_void_p, c_int),
    "mss_request_stop": (None, c_void_p),
    "mss_numbers": (c_void_p, c_void_p, c_char_p, POINTER(c_size_t)),
    "mss_shape": (c_int, c_void_p, c_char_p, POINTER(c_size_t), c_size_t),
    "mss_path": (c_char_p, c_void_p, c_size_t),
    "mss_text": (c_char_p, c_void_p, c_char_p, c_size_t),
    # Of the libraries that libmss has loaded.
    "omp_get_max_threads": (c_int,),
    "omp_set_num_threads": (None, c_int),
    "openblas_set_num_threads": (None, c_int),
}


def open_library() -> ctypes.CDLL:
    path = locate_library()
    try:
        library = ctypes.CDLL(path)
        for name, (result, *arguments) in _FUNCTIONS.items():
            function = getattr(library, name)
            function.restype, function.argtypes = result, arguments
    except OSError as error:
        raise RunError(NOT_STARTED, f"cannot load libmss: {error}; run make, put the installed "
                       "mss on PATH, or set MSS_LIBRARY to the library's path") from None
    except AttributeError:
        raise RunError(NOT_STARTED, f"{path} is no libmss that can run a stepper; install a newer "
                       "one, or set MSS_LIBRARY to its path") from None
    return library
