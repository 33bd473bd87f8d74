"""Each kind of result has a module here, named after it, with a generator `plots`."""

import contextlib
import importlib
import itertools
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from netsim.output.plots.style import STYLE, Plot
from netsim.results.result import Result


@contextlib.contextmanager
def styled() -> Iterator[None]:
    """The project's style, without a change to the user's own Matplotlib settings."""
    with matplotlib.rc_context(STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", message="Glyph .* missing from")
        yield


def plots_of(result: Result[Any], most: int | None = None) -> list[Plot]:
    if result.kind == "policy":
        return []
    with styled():
        return list(
            itertools.islice(
                importlib.import_module(f"{__name__}.{result.kind}").plots(result), most
            )
        )


def plot(result: Result[Any]) -> dict[str, Figure]:
    """A result's plots, by name, as Matplotlib figures to adjust and save."""
    return {each.name: each.figure for each in plots_of(result)}


def save_plots(result: Result[Any], folder: Path, format: str) -> None:
    with styled():
        for name, figure in plot(result).items():
            figure.savefig(folder / f"{name}.{format}")
