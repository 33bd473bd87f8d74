"""From a measured log to a source."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pydantic import ValidationError

from analysis import effort, two_state
from analysis.arrays import Bools
from analysis.hidden_states import MAX_STATES, HiddenModel, fit_hidden
from netsim.engines.simulate import Execution
from netsim.engines.workers import Progress
from netsim.errors import InputError
from netsim.results import FitResult
from netsim.scenario import messages, units
from netsim.scenario.logs import Log, read_log
from netsim.scenario.scenario import ScenarioLike, load
from netsim.scenario.source_schema import LogFormat
from netsim.scenario.tables import AS_FLAG
from netsim.studies import fitted_sources, thresholds

STATE_CHOICES = (2, 3, 4, 5, 6, 8, 10, 12)
HIDDEN_SAMPLES = 400_000  # a longer log is fitted on this many, in stretches spread over it
_WARNINGS = {
    "understates": "Two states do not fit this log: its outages are longer or more bunched, so the "
    "two-state chain UNDERSTATES the risk of depletion, perhaps by orders of magnitude",
    "overstates": "Two states do not fit this log: its outages are more regular, so the two-state "
    "chain probably OVERSTATES the risk of depletion",
}


def fit(
    trace: str | os.PathLike[str],
    threshold: float | str | None = None,
    *,
    states: int | str | None = None,
    slot: str | None = None,
    scenario: ScenarioLike | None = None,
    source: str | None = None,
    holdout: float = 0.0,
    workers: int | None = None,
    progress: Progress | None = None,
    **reading: Any,
) -> FitResult:
    """Fit two states to a log, say whether they fit, and with `states` (or "auto") fit more.

    A sample at or above `threshold` is good. A slot is one sample, unless `slot` or the scenario
    gives its length. With a `scenario`, its `source` is replaced by the replay and by each fit, and
    the risks are compared. `holdout` is the share at the log's end that is replayed and not fitted.
    `reading` takes the keys with which a trace source reads its file, such as `column` and `unit`.
    """
    try:
        given = {
            key: value
            for key, value in (reading | {"threshold": threshold}).items()
            if value is not None
        }
        form = LogFormat.model_validate(given)
        seconds = units.si(units.checked(slot, ("time",), '"100 ms"', "> 0")) if slot else None
    except ValueError as error:
        raise InputError(
            messages.describe(error, given)
            if isinstance(error, ValidationError)
            else f"slot: {error}."
        ) from None
    choices = _state_choices(states)
    if not 0 <= holdout < 1:
        raise InputError(f"holdout: is {holdout}. Give a share such as 0.5.")
    loaded = None if scenario is None else load(scenario)
    if loaded:
        if slot and (loaded.slot_seconds is None or float(loaded.slot_seconds) != seconds):
            raise InputError(
                "slot: the scenario sets the slot. Leave --slot out, and set run.slot."
            )
        source, seconds = (
            fitted_sources.choose_source(loaded, source),
            float(loaded.slot_seconds) if loaded.slot_seconds else None,
        )
    whole = read_log(Path(trace), form, AS_FLAG)
    log, held = whole.part(0, 1 - holdout), whole.part(1 - holdout, 1) if holdout else None
    if seconds:
        log, held = log.in_slots(seconds, AS_FLAG), held and held.in_slots(seconds, AS_FLAG)
    notes = list(log.notes)
    level = thresholds.choose(log, notes)
    good = log.good(level)
    summary, tables = _two_states(log, good, level, notes)
    tables["thresholds"] = thresholds.sensitivity(log, level)
    blocks = {"two states": fitted_sources.two_states(summary["p"], summary["q"], log, good)}
    if choices:
        with effort.watched(lambda: progress and progress(0)):
            model, tables["states"] = _hidden(log, good, choices, held, level, notes)
        blocks[f"{len(model.good)} states"] = fitted_sources.markov(model, log)
        summary["states"] = len(model.good)
        spells = tables["spells"]
        for state, rows in spells.groupby("good"):
            spells.loc[rows.index, "hidden_states"] = model.survival(
                bool(state), rows["slots"].to_numpy()
            )
        tables["autocorrelation"]["hidden_states"] = model.autocorrelation(
            tables["autocorrelation"]["lag"].to_numpy()
        )
    replay = fitted_sources.replay(log, form, level, holdout)
    summary["sources"] = blocks | {"replay": replay}
    summary["block"] = fitted_sources.as_toml(list(blocks.values())[-1], log)
    if loaded and source:
        how = Execution("auto", workers, progress)
        tables["risks"] = fitted_sources.compare(
            loaded, source, {"replay": replay} | blocks, how, notes
        )
        summary |= {"risks": tables["risks"].to_dict("records"), "slots": loaded.slots}
    head = {
        "name": Path(trace).name,
        "holdout": holdout,
        "threshold_proposed": log.threshold is None,
    }
    return FitResult.of(None, head | summary, tables, notes)


def _state_choices(states: int | str | None) -> tuple[int, ...]:
    if states is None or states == "auto":
        return STATE_CHOICES if states else ()
    if not str(states).isdecimal() or not 2 <= int(states) <= MAX_STATES:
        raise InputError(f"states: is {states!r}. Give 2 to {MAX_STATES}, or auto.")
    return (int(states),)


def _two_states(
    log: Log, good: Bools, level: float, notes: list[str]
) -> tuple[dict[str, Any], dict[str, pd.DataFrame]]:
    counts = two_state.count_moves(good, log.joined)
    if not (counts[0, 1] and counts[1, 0]):
        low, high = (
            log.scale.written(float(f"{v:.4g}")) for v in (log.values.min(), log.values.max())
        )
        what = "never switches" if counts[0, 1] == counts[1, 0] else "switches one way only"
        raise InputError(
            f"{log.path}: "
            f"at a threshold of {log.scale.written(level)} it {what}, so p and q cannot be "
            f"fitted. Its values run from {low} to {high}: "
            "choose a threshold between, or a longer log."
        )
    p, q = (two_state.leaving_chance(good, log.joined, state) for state in (True, False))
    lags = np.unique(
        np.append(
            np.geomspace(1, max(min(len(good) // 12, 20_000), 1), 36).astype(int),
            min(10, len(good) - 1),
        )
    )
    correlations = two_state.autocorrelation(good, log.joined, lags)
    verdict, reasons = two_state.judge_fit(good, log.joined, p.mean, q.mean, lags, correlations)
    if verdict in _WARNINGS:
        notes.append(
            f"{_WARNINGS[verdict]} ({'; '.join(reasons)}). Replay the log, or fit --states auto."
        )
    elif verdict == "too short":
        notes.append(
            f"With under {two_state.FEWEST_SPELLS} outages, the log is "
            "too short to tell whether two states fit."
        )
    parts, longest = [], {}
    for state, leave in ((False, q.mean), (True, p.mean)):
        spells = two_state.spells(good, log.joined, state)
        longest[state] = int(spells.lengths.max())
        slots = np.unique(np.geomspace(1, longest[state], 80).round().astype(int))
        curves = {"measured": spells.survival(slots), "two_states": (1 - leave) ** (slots - 1.0)}
        parts.append(pd.DataFrame({"good": state, "slots": slots} | curves))
    names = ("bad", "good")
    summary = {
        "p": p.mean,
        "q": q.mean,
        "samples": len(good),
        "intervals": {"p": p, "q": q},
        "good_fraction": good.mean(),
        "mean_good_slots": 1 / p.mean,
        "mean_bad_slots": 1 / q.mean,
        "longest_good_slots": longest[True],
        "longest_bad_slots": longest[False],
        "transitions": {
            f"{a}_{b}": counts[i, j] for i, a in enumerate(names) for j, b in enumerate(names)
        },
        "threshold": log.scale.written(level),
        "unit": log.scale.unit or None,
        "slot_seconds": log.interval,
        "verdict": verdict,
        **log.faults,
    }
    correlation = pd.DataFrame(
        {"lag": lags, "measured": correlations, "two_states": (1 - p.mean - q.mean) ** lags}
    )
    return summary, {"spells": pd.concat(parts, ignore_index=True), "autocorrelation": correlation}


def _thinned(log: Log, good: Bools) -> tuple[Bools, Bools, Any]:
    if len(good) <= HIDDEN_SAMPLES:
        return good, log.joined, np.ascontiguousarray(log.scale.power(log.values))
    firsts = np.linspace(0, len(good) - HIDDEN_SAMPLES // 8, 8).astype(int)
    rows = (firsts[:, None] + np.arange(HIDDEN_SAMPLES // 8)).ravel()
    return (
        good[rows],
        log.joined[rows] & (np.diff(rows, prepend=-2) == 1),
        log.scale.power(log.values[rows]),
    )


def _hidden(
    log: Log,
    good: Bools,
    choices: tuple[int, ...],
    held: Log | None,
    level: float,
    notes: list[str],
) -> tuple[HiddenModel, pd.DataFrame]:
    """The model with the lowest information criterion, trying more states while that helps."""
    data = _thinned(log, good)
    if len(data[0]) < len(good):
        notes.append(
            f"The hidden states are fitted on {HIDDEN_SAMPLES:,} "
            "samples, in 8 stretches of the log."
        )
    if data[0].all() or not data[0].any():
        raise InputError(
            f"{log.path}: it switches too rarely for hidden states. Use a longer --slot."
        )
    models, rows = [], []
    for states in choices:
        models.append(model := fit_hidden(*data, states))
        row = {
            "states": states,
            "log_likelihood": model.log_likelihood,
            "criterion": model.information_criterion(len(data[0])),
        }
        if held:
            row["held_out_log_likelihood"] = model.step(*_thinned(held, held.good(level)))[1]
        rows.append(row)
        best = int(np.argmin([row["criterion"] for row in rows]))
        if len(rows) - best > 2:
            break
    return models[best], pd.DataFrame(rows)
