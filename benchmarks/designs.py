"""For `differential.py`: what a command hands over, against a plain simulation of that scenario.

Each check gives None where the command hands nothing over. An assurance holds unless the draws that
surely miss the target are too many for it, at a confidence of 99.9 %.
"""

import contextlib
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import truth
from features import used_by
from random_scenarios import Dice, Table, case
from random_sites import Case, site, star
from scipy import stats
from truth import CONFIDENCE, WORK, Outcome

import netsim

_DRAWS, _ASSURANCE = 80, 0.9
_EXTREMES: dict[str, tuple[str, list[Any]]] = {
    "rate": ("nodes.n.load.rate", [0, 1]),
    "period": ("nodes.n.load.period", [1, 10**6]),
    "capacity": ("nodes.n.battery.capacity", ["1 uJ", "1 kJ"]),
    "capacitance": ("nodes.n.battery.capacitance", ["1 uF", "100 F"]),
}


def _timed(command: Callable[..., Any], *given: Any, **named: Any) -> tuple[Any, float]:
    began = time.process_time()
    return command(*given, **named), time.process_time() - began


def _holds(
    scenarios: list[netsim.Scenario], aim: Table, work: float, seconds: float, text: str, seed: int
) -> Outcome:
    """Of one scenario, or of the draws of its uncertain inputs."""
    count, features = len(scenarios), used_by(scenarios[0].settings)
    fewest = 20 if scenarios[0].air and "delivery" in aim else 3000 if count == 1 else 400
    misses = np.array(
        [truth.miss(truth.simulated(each, work / count, fewest), aim) for each in scenarios]
    )
    failed, allowed = (misses[:, 1] > 1).sum(), stats.binom.ppf(CONFIDENCE, count, 1 - _ASSURANCE)
    if count == 1:
        unsafe, held, text = misses[0, 0], not failed, f"{text}: {misses[0, 0]:.3g} of the limit"
    else:
        unsafe, held = failed / count / (1 - _ASSURANCE), failed <= allowed
        text = f"{text}: {failed} of {count} draws fail"
    return Outcome(seed, features, "", bool(held), float(unsafe), 1.0, True, seconds, text)


def _budget(
    seed: int, own: Case, solve: str, aim: Table, work: float, effort: Any, source: str = "a"
) -> Outcome | None:
    """In four cases of ten, the key that is solved for starts at an extreme value."""
    dice, scenario, start = Dice(seed + 2 * 10**6), own.load(), ""
    key, ends = _EXTREMES.get(solve, (f"sources.{source}.eirp", ["1 nW", "1 MW"]))
    eirp = own.data["sources"].get(source, {}).get("eirp")
    if dice.flip(0.4) and not (solve == "eirp" and isinstance(eirp, list)):
        with contextlib.suppress(netsim.InputError):
            scenario = scenario.with_changes({key: (value := dice.one(*ends))})
            start = f" from {value}"
    more: Table = {"source": source} if solve == "eirp" else {}
    more |= {"assurance": _ASSURANCE} if own.doubts else {}
    result, seconds = _timed(
        netsim.budget, scenario, solve=solve, workers=1, effort=effort, **aim, **more
    )
    entry = result.summary["groups"]["n"]
    if not (answer := entry["answer"]):
        return None
    changes: Any = {each["key"]: answer["written"] for each in result.summary["groups"].values()}
    if solve == "eirp" and isinstance(eirp, list):
        watts = np.array([float(each.split()[0]) for each in eirp])
        changes[entry["key"]] = [f"{w:.6g} W" for w in watts / watts.max() * answer["value"]]
    handed, text = scenario.with_changes(changes), f"{solve}{start} {answer['written']} for {aim}"
    draws = own.draws(handed, _DRAWS) if own.doubts else [handed]
    return _holds(draws, aim, work, seconds, text, seed)._replace(method=entry["method"])


def _settings(data: Table) -> list[str]:
    group = data["nodes"]["n"]
    solves = ["capacitance" if "capacitance" in group["battery"] else "capacity"] * 2
    kind = group.get("load", {}).get("kind")
    return solves + {"periodic": ["period"], "bernoulli": ["rate"]}.get(kind, [])


def check_budget(seed: int, work: float = WORK, effort: Any = 1.0) -> Outcome | None:
    dice, data = Dice(seed + 10**6), case(seed)
    scenario, solves = netsim.load(data), _settings(data)
    solve = dice.one(*solves, *["eirp"] * 2 * bool(scenario.transmitters))
    delivers = len(solves) > 2 and not scenario.links and dice.flip(0.3)
    aim = {"delivery": dice.one(0.9, 0.98)} if delivers else {"risk": dice.one(0.01, 0.05)}
    return _budget(seed, Case(data, []), solve, aim, work, effort)


def check_star(seed: int, work: float = WORK, effort: Any = 1.0) -> Outcome | None:
    dice, own = Dice(seed + 10**6), star(seed)
    aim = dice.one({"delivery": 0.9}, {"delivery": 0.97}, {"risk": 0.05})
    return _budget(seed, own, dice.one(*_settings(own.data)[1:]), aim, work, effort)


def check_assurance(seed: int, work: float = WORK, effort: Any = 1.0) -> Outcome | None:
    dice, own = Dice(seed + 10**6), site(seed, doubtful=True)
    solve = dice.one(*_settings(own.data), "eirp")
    return _budget(seed, own, solve, {"risk": 0.05}, work, effort, "charger")


def check_placement(seed: int, work: float = WORK, effort: Any = 1.0) -> Outcome | None:
    """Every third case places sinks."""
    more: Table = {"source": "charger", "spacing": "1.5 m"}
    own, aim = site(seed), {"risk": 0.05}
    if seed % 3 == 0:
        own, aim = star(seed, doubtful=seed % 2 == 0), {"delivery": 0.85}
        more = {"sinks": True, "spacing": "300 m"}
    more |= {"time_limit": 1, "workers": 1, "effort": effort}
    result, seconds = _timed(netsim.place, own.load(), **aim, **more)
    if result.summary["outcome"] != "found":
        return None
    text = f"{result.summary['count']} {result.summary['placed']} for {aim}"
    return _holds(own.draws(result.scenario, _DRAWS), aim, work, seconds, text, seed)


def check_policy(seed: int, work: float = WORK, effort: Any = 1.0) -> Outcome | None:
    """The risk of the first node under each policy that is compared."""
    scenario = netsim.load(case(seed))
    node = f"n:{scenario.groups['n'].ids[0]}"
    result, seconds = _timed(netsim.design, scenario, node=node, effort=effort)
    rows, rivals = [], result.summary["compared"]
    for number, rival in enumerate(rivals):
        own = scenario.with_changes({"nodes.n.policy": rival["policy"]} if number else {})
        seen = truth.risks(truth.simulated(own, work / len(rivals)))[1][0]
        ends = [rival["p_empty" if rival["p_empty_low"] is None else f"p_empty_{e}"] for e in _ENDS]
        rows.append([*seen, *ends])
    seen, least, most, low, high = np.array(rows).T
    return Outcome(
        seed,
        used_by(scenario.settings),
        rivals[0]["method"],
        bool(((low <= most + 1e-9) & (least <= high + 1e-9)).all()),
        float(np.max(seen / high.clip(1e-300), where=least > high, initial=0)),
        float(high[0] / low[0]) if low[0] else np.inf,
        True,
        seconds,
        "; ".join(f"{s:.3g} in {a:.3g} to {b:.3g}" for s, _, _, a, b in rows),
    )


_ENDS = ("low", "high")


def check_sensitivity(seed: int, work: float = WORK, effort: Any = 1.0) -> Outcome | None:
    """The mean risk over the inputs and its median, against five times the usual draws."""
    own = site(seed, doubtful=True)
    scenario = own.load().with_changes({"run.replications": 200})
    result, seconds = _timed(netsim.sensitivity, scenario, workers=1, effort=effort)
    bounds, count = result.summary["groups"]["n"]["p_empty"]["bounds"], 5 * _DRAWS
    draws = [truth.simulated(each, work / count, 100) for each in own.draws(scenario, count)]
    risks = np.array([truth.risks(sample)[1].mean(axis=0) for sample in draws])
    mean, error = risks[:, 0].mean(), 3.3 * risks[:, 0].std() / np.sqrt(count) + 1 / count
    (low, high), reach = bounds["mean"], 3.3 * 0.5 / np.sqrt(count)
    least, most = np.quantile(risks[:, 1], 0.5 - reach), np.quantile(risks[:, 2], 0.5 + reach)
    return Outcome(
        seed,
        used_by(scenario.settings),
        "",
        bool(low <= mean + error and mean - error <= high),
        float(mean / high) if mean - error > high else 0.0,
        high / low if low else np.inf,
        bool(bounds["p50"][0] <= most and least <= bounds["p50"][1]),
        seconds,
        f"mean {mean:.3g} in {low:.3g} to {high:.3g}; median {np.median(risks[:, 0]):.3g} in "
        f"{bounds['p50'][0]:.3g} to {bounds['p50'][1]:.3g}",
    )
