"""The two ways in which code reaches Numba: as a rule, or as a kernel."""

import functools
import hashlib
import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

F = TypeVar("F", bound=Callable[..., Any])
_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


def rule(function: F) -> F:
    """Leave a function as plain Python, and let kernels compile it. It may not allocate."""
    register_jitable(forceinline=True, **_OPTIONS)(function)
    return function


def kernel(function: F) -> F:
    """Compile on first use and cache on disk. The caller allocates every array.

    Without allocation there is no reference counting, which would dominate the small rules.
    """
    # Numba notices edits to a kernel's own file only, and would go on running stale rules.
    function.__qualname__ += "_" + _fingerprint(function.__module__.partition(".")[0])
    try:
        return cast(F, numba.njit(cache=True, nogil=True, **_OPTIONS)(function))
    except RuntimeError:  # neither the install nor the user's cache folder is writable
        return cast(F, numba.njit(nogil=True, **_OPTIONS)(function))


@functools.cache
def _fingerprint(package: str) -> str:
    """A digest of every file that holds compiled code which `package` can reach."""
    # Cached code names its modules, and this package may be loaded under another name.
    digest = hashlib.sha256(repr((_OPTIONS, __name__)).encode())
    folders = {Path(str(sys.modules[package].__file__)).parent, Path(__file__).parents[1]}
    for folder in sorted(folders):
        for path in sorted(folder.rglob("*.py")):
            text = path.read_bytes()
            if re.search(rb"^ *@(rule|kernel|record)\b", text, re.MULTILINE):
                digest.update(text)
    return digest.hexdigest()[:10]
