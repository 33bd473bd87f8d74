"""The mathematics of an energy-harvesting node: best policies, and exact Markov chains.

It takes numbers and returns numbers and DataFrames, and shares no rule with the simulator.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from analysis.bayes_adaptive import solve_bayes_adaptive
    from analysis.closed_form import closed_form_sleep, sleep_table
    from analysis.device import Device, Load, TooLarge
    from analysis.export import LabelledChain, labelled_chain
    from analysis.outcomes import at_horizon, by_initial, eventually
    from analysis.pomdp import SleepRule, long_run_sleep, optimal_sleep
    from analysis.posterior import Posterior
    from analysis.value_iteration import iterate_values

_HOMES = {
    "bayes_adaptive": ("solve_bayes_adaptive",),
    "closed_form": ("closed_form_sleep", "sleep_table"),
    "device": ("Device", "Load", "TooLarge"),
    "export": ("LabelledChain", "labelled_chain"),
    "outcomes": ("at_horizon", "by_initial", "eventually"),
    "pomdp": ("SleepRule", "long_run_sleep", "optimal_sleep"),
    "posterior": ("Posterior",),
    "value_iteration": ("iterate_values",),
}

__all__ = [
    "Device",
    "LabelledChain",
    "Load",
    "Posterior",
    "SleepRule",
    "TooLarge",
    "at_horizon",
    "by_initial",
    "closed_form_sleep",
    "eventually",
    "iterate_values",
    "labelled_chain",
    "long_run_sleep",
    "optimal_sleep",
    "sleep_table",
    "solve_bayes_adaptive",
]


def __getattr__(name: str) -> Any:
    """Import on first use, so that a light command does not pay for SciPy and Numba."""
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"analysis.{module}"), name)
    raise AttributeError(f"module 'analysis' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
