"""Reach netsim's companion package, `analysis`, even where a user's own file has that name.

Usually nothing hides it, and it is imported like any other package. Otherwise the name stays the
user's: the package is loaded as `netsim._analysis`, and the modules of both packages get an
`__import__` that reads `analysis` as that.
"""

import builtins
import importlib
import importlib.util
import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import ModuleType
from typing import Any

NAME, ALIAS = "analysis", "netsim._analysis"
_HOME = Path(__file__).parents[1] / NAME / "__init__.py"


def secure() -> None:
    """Call this before any module of netsim imports `analysis`. It runs no file of the user's."""
    if NAME in sys.modules:
        found = getattr(sys.modules[NAME], "__file__", None)
    else:
        found = getattr(importlib.util.find_spec(NAME), "origin", None)
    if found and Path(found).resolve() == _HOME.resolve():
        importlib.import_module(NAME)  # now, so that a later change to sys.path cannot hide it
    else:
        sys.meta_path.insert(0, _Finder())


def _import(name: str, *arguments: Any, **keywords: Any) -> ModuleType:
    if name.partition(".")[0] == NAME:
        name = ALIAS + name.removeprefix(NAME)
    return builtins.__import__(name, *arguments, **keywords)


class _Loader(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__builtins__"] = vars(builtins) | {"__import__": _import}
        super().exec_module(module)


class _Finder:
    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name == ALIAS:
            spec = importlib.util.spec_from_file_location(name, _HOME)
        else:
            spec = PathFinder.find_spec(name, path) if name.startswith("netsim.") else None
        if spec and spec.origin and isinstance(spec.loader, SourceFileLoader):
            spec.loader = _Loader(name, spec.origin)
        return spec
