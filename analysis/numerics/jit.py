"""The two ways in which code reaches Numba: as a rule, or as a kernel."""

import contextlib
import functools
import hashlib
import pickle
import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import caching, compiler, serialize
from numba.extending import register_jitable

from analysis.numerics import effort

F = TypeVar("F", bound=Callable[..., Any])
_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
_KNOWN = {(0, 68)}  # Numbas whose insides `_RuleCompiler` was checked on; others just take longer


class _RuleCompiler(compiler.Compiler):
    """A rule is only ever inlined into kernels, so only they are optimised and made machine code.

    Numba would do both for each rule as well, and again at each level of calls above it.
    """

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        if self.state.library is None and numba.version_info.short in _KNOWN:
            library = self.state.targetctx.codegen().create_library("rule")
            library._optimize_final_module = lambda: None
            library._finalize_final_module = lambda: setattr(library, "_finalized", True)
            library.get_pointer_to_function = lambda name: 0
            library.__class__ = type(
                "Unloaded", (type(library),), {"codegen": _Unloaded(library.codegen)}
            )
            self.state.library = library


class _Unloaded:
    """Numba's code generator, for a function that is not in memory, and so has no environment."""

    def __init__(self, codegen: Any) -> None:
        self._codegen = codegen

    def __getattr__(self, name: str) -> Any:
        return (lambda *_: None) if name == "set_env" else getattr(self._codegen, name)


def rule(function: F) -> F:
    """Leave a function as plain Python, and let kernels compile it. It may not allocate."""
    register_jitable(forceinline=True, pipeline_class=_RuleCompiler, **_OPTIONS)(function)
    return function


def kernel(function: F) -> F:
    """Compile on first use and cache on disk. The caller allocates every array.

    Without allocation there is no reference counting, which would dominate the small rules.
    """
    # Numba notices edits to a kernel's own file only, and would go on running stale rules.
    function.__qualname__ += "_" + _fingerprint(function.__module__.partition(".")[0])
    compiled = numba.njit(nogil=True, **_OPTIONS)(function)
    # If neither the install nor the user's cache folder is writable, there is no cache.
    with contextlib.suppress(RuntimeError, OSError):
        compiled._cache = _Cache(function)
    return cast(F, compiled)


class _Files(caching.IndexDataCacheFile):
    """Damaged machine code would crash or miscount, so each entry has its key and a checksum."""

    def save(self, key: Any, data: Any) -> None:
        content = serialize.dumps((key, data))
        super().save(key, (hashlib.sha256(content).digest(), content))

    def load(self, key: Any) -> Any:
        digest, content = super().load(key) or (None, b"")
        if digest != hashlib.sha256(content).digest():
            return None
        # The index is written first, so after a failed save it can point to another key's code.
        saved, data = pickle.loads(content)
        return data if saved == key else None

    def _load_index(self) -> Any:
        try:
            return dict(super()._load_index())
        except Exception:  # a damaged pickle can raise anything
            return {}


class _Cache(caching.FunctionCache):
    """A cache only saves time: what cannot be read is compiled, and need not be written."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp()
        self._cache_file = _Files(self.cache_path, self._impl.filename_base, stamp)

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            found = super().load_overload(signature, context)
        except Exception:
            found = None
        if found is None:
            effort.compiling()
        return found

    def save_overload(self, signature: Any, data: Any) -> None:
        with contextlib.suppress(OSError):
            super().save_overload(signature, data)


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
