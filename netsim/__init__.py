"""Simulate sensor networks that live on ambient RF energy, beside the exact mathematics."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from netsim.errors import InputError
    from netsim.model.protocols import Observation, Policy, Source
    from netsim.output.folder import open_result, save
    from netsim.output.plots import plot
    from netsim.output.reporting import report
    from netsim.results import (
        BudgetResult,
        ExactResult,
        FitResult,
        PolicyResult,
        Result,
        RunResult,
        SweepResult,
        ValidationResult,
    )
    from netsim.scenario.scenario import Scenario, load
    from netsim.studies.budgeting import budget
    from netsim.studies.exactness import exact
    from netsim.studies.examples import init
    from netsim.studies.exporting import export
    from netsim.studies.fitting import fit
    from netsim.studies.planning import policy
    from netsim.studies.reproduction import reproduce
    from netsim.studies.running import run
    from netsim.studies.sweeping import sweep
    from netsim.studies.validation import validate

__version__ = "1.0.0"

_HOMES = {
    "errors": ("InputError",),
    "model.protocols": ("Observation", "Policy", "Source"),
    "output.folder": ("save", "open_result"),
    "output.plots": ("plot",),
    "output.reporting": ("report",),
    "results": (
        "Result",
        "RunResult",
        "ExactResult",
        "ValidationResult",
        "PolicyResult",
        "BudgetResult",
        "FitResult",
        "SweepResult",
    ),
    "scenario.scenario": ("Scenario", "load"),
    "studies.budgeting": ("budget",),
    "studies.exactness": ("exact",),
    "studies.examples": ("init",),
    "studies.exporting": ("export",),
    "studies.fitting": ("fit",),
    "studies.planning": ("policy",),
    "studies.reproduction": ("reproduce",),
    "studies.running": ("run",),
    "studies.sweeping": ("sweep",),
    "studies.validation": ("validate",),
}

__all__ = [
    "BudgetResult",
    "ExactResult",
    "FitResult",
    "InputError",
    "Observation",
    "Policy",
    "PolicyResult",
    "Result",
    "RunResult",
    "Scenario",
    "Source",
    "SweepResult",
    "ValidationResult",
    "budget",
    "exact",
    "export",
    "fit",
    "init",
    "load",
    "open_result",
    "plot",
    "policy",
    "report",
    "reproduce",
    "run",
    "save",
    "sweep",
    "validate",
]


def __getattr__(name: str) -> Any:
    """Import on first use, so that a light command does not pay for SciPy and Numba."""
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"netsim.{module}"), name)
    raise AttributeError(f"module 'netsim' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
