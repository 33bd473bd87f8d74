"""Which of many plausible inputs meet a target at a step of a setting, from few trials.

A draw's *margin* is the logarithm of its hazard over the target's. A surrogate of the margins, in
the inputs and the setting, passes only those draws that it puts far from 0 for its own error. It
cannot know of a cliff that no trial has met, such as a rectifier's sensitivity. So the outermost
draws that it passes are tried, and if one fails, it passes none.
"""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
from scipy import special

from analysis.numerics.arrays import Floats, Ints
from analysis.numerics.effort import Effort
from analysis.statistics.surrogate import Observed, Surrogate
from netsim.engines.simulation import Execution
from netsim.errors import InputError
from netsim.preparation.draws import Inputs
from netsim.scenario.scenario import Scenario
from netsim.studies.measures.hazards import log_hazard, log_hazards
from netsim.studies.risk.assessment import UNDECIDED, Assessment
from netsim.studies.risk.judge import judge
from netsim.studies.risk.target import Target

MEETS, OPEN, FAILS = 1, 0, -1
_STRIDE, _NEAR = 0.4, 9  # the setting's unit as a feature; and in that unit, the trials that count
_MOST_POINTS, _FAR = 240, 12.0  # for a surrogate; and the margin beyond which all count alike
_AUDITED = 24  # draws far from the middle, beside each input's extremes, if trials are cheap
_BATCH = 4  # on any machine, so that the workers do not change the answer
_DRAWING = 0.005  # the seconds that it takes to make a draw's scenario


class Variants(Protocol):
    """A scenario with one setting at each of some whole steps, of which a higher is safer."""

    @property
    def scenario(self) -> Scenario: ...

    @property
    def monotone(self) -> frozenset[str]:
        """The aims for which that is proved, as long as the nodes keep their order."""

    def at(self, step: int) -> Scenario: ...

    def place(self, step: int) -> float:
        """It rises with the step, as the logarithm of the setting's value rises or falls."""


@dataclass(frozen=True)
class Only:
    """The one variant of a scenario that is taken as it is."""

    scenario: Scenario
    monotone: frozenset[str] = frozenset()

    def at(self, step: int) -> Scenario:
        return self.scenario

    def place(self, step: int) -> float:
        return 0.0


@dataclass
class Drawing:
    """Assesses one draw at one step. It is what each worker is given."""

    variants: Variants
    inputs: Inputs
    target: Target
    engine: str
    _planned: dict[int, Scenario] = field(default_factory=dict)

    def scenario(self, step: int, point: Floats) -> Scenario:
        if step not in self._planned:
            self._planned = {step: self.variants.at(step)}
        return self.inputs.at(self._planned[step], point)

    def __call__(self, step: int, point: Floats, effort: Effort) -> Assessment:
        try:
            drawn = self.scenario(step, point)
        except InputError as error:  # as with a capacity whose tolerance reaches below its start
            unmet, reason = frozenset(self.target.limits), str(error).splitlines()[0]
            return Assessment(UNDECIDED, unmet=unmet, refusal=reason, orderly=True)
        return judge(drawn, self.target, effort, Execution(self.engine, 1)).light()


def _margin(target: Target, trial: Assessment) -> Floats:
    """With its range. Of two aims, the further counts."""
    table = np.array([(limit, *trial.miss(aim)) for aim, limit in target.limits.items()])
    table[:, 2:] = np.where(np.isnan(table[:, 2:]), [0.0, 1.0], table[:, 2:])
    ranged = np.column_stack(log_hazards(table[:, 1:])) - log_hazard(table[:, :1])
    value, low, high = ranged[np.argmax(ranged[:, 2])]
    return np.array([value, low, high] if high > -_FAR else [math.nan, -math.inf, high])


class Plausible:
    """The draws at `points`, of which a question takes the first `size`.

    Where it may `assume` so, a draw that meets the target is taken to meet it at every higher step,
    and one that fails to fail at every lower. A draw whose range is too wide to tell is taken to
    meet it if it did so at a lower step.
    """

    def __init__(
        self,
        drawing: Drawing,
        points: Floats,
        solve: Callable[[Sequence[tuple[int, Floats, Effort]]], list[Assessment]],
        effort: Effort,
    ) -> None:
        self.drawing, self.points, self._solve, self.effort = drawing, points, solve, effort
        self.trials: dict[tuple[int, int], Assessment] = {}  # by step and draw
        self.seconds, self.place = 0.0, drawing.variants.place
        self.trusted = True  # until a draw that was taken to meet the target fails it
        self.caution = 2.5  # the standard deviations at which a surrogate is sure
        self.monotone = drawing.target.limits.keys() <= drawing.variants.monotone  # as is proved
        self._features = drawing.inputs.features(points)
        self._twins = drawing.inputs.twins(drawing.variants.scenario, points)
        self._margins: dict[tuple[int, int], Floats] = {}
        self.by_draw: dict[int, dict[int, Assessment]] = {}
        self._logs: Floats | None = None
        self._tuned_at = 0
        self._surrogate = functools.lru_cache(maxsize=2)(self._fit)

    @property
    def count(self) -> int:
        """The trials that were made. One serves all the draws that came out alike."""
        return len(self._margins)

    def solve(self, step: int, draws: Sequence[int] | Ints) -> None:
        new = [int(draw) for draw in dict.fromkeys(draws) if (step, draw) not in self.trials]
        new = list({self._twins[draw][0]: None for draw in new})
        found = self._solve([(step, self.points[draw], self.effort) for draw in new])
        for draw, trial in zip(new, found, strict=True):
            self.record(step, draw, trial)

    def record(self, step: int, draw: int, trial: Assessment) -> None:
        for twin in self._twins[draw]:
            self.trials[step, twin] = self.by_draw.setdefault(twin, {})[step] = trial
        self._margins[step, self._twins[draw][0]] = _margin(self.drawing.target, trial)
        self.seconds += trial.seconds + _DRAWING
        self.monotone &= trial.orderly

    def _fit(self, step: int, count: int) -> Surrogate | None:
        """About `step`, on the `count` trials so far."""
        steps, draws = np.array(list(self._margins), dtype=np.int64).reshape(-1, 2).T
        places = {
            each: (self.place(each) - self.place(step)) / _STRIDE for each in set(steps.tolist())
        }
        away = np.array([places[each] for each in steps.tolist()])
        kept = np.flatnonzero(np.abs(away) <= _NEAR)[-_MOST_POINTS:]
        margins = np.array(list(self._margins.values())).reshape(-1, 3)[kept]
        margins[:, 2] = margins[:, 2].clip(-_FAR)
        seen = Observed(np.column_stack([self._features[draws[kept]], away[kept]]), *margins.T)
        tune = count > 1.3 * self._tuned_at
        if found := Surrogate.of(seen, self._logs, tune):
            self._logs, self._tuned_at = found.logs, count if tune else self._tuned_at
        return found

    def predict(self, step: int, size: int, about: int) -> tuple[Floats, Floats] | None:
        """The margins and their standard deviations, by a surrogate `about` a step nearby."""
        if not (surrogate := self._surrogate(about, self.count)):
            return None
        away = np.full(size, (self.place(step) - self.place(about)) / _STRIDE)
        mean, doubt = surrogate.predict(np.column_stack([self._features[:size], away]))
        return mean, np.hypot(doubt, 0.05)

    def _known(self, step: int, draw: int, assume: bool) -> int:
        """What its trials alone show. If they contradict each other, it stays open."""
        own = self.by_draw[draw]
        met = any(at < step and not trial.unmet for at, trial in own.items())
        if step in own:
            blurred = met and not own[step].replications and own[step].verdict == UNDECIDED
            return MEETS if blurred or not own[step].unmet else FAILS
        above = [trial for at, trial in own.items() if at > step and trial.unmet]
        failed = any(t.verdict == "fails" or (assume and not met) for t in above)
        return met - failed if assume or self.monotone else OPEN

    def chances(self, step: int, size: int, assume: bool = False) -> Floats:
        """That each draw meets the target: 0 or 1 where that is sure."""
        known, scores = np.zeros((2, size))
        for draw in filter(size.__gt__, self.by_draw):
            known[draw] = self._known(step, draw, assume)
        if not known.all() and (found := self.predict(step, size, step)):
            scores = -found[0] / found[1]
        most = 7 if self.caution < math.inf else 1
        unsure = special.ndtr(scores.clip(-most, most))
        guessed = np.where(np.abs(scores) > self.caution, scores > 0, unsure)
        return np.where(known, known == MEETS, guessed)

    def audit(self, step: int, size: int, assume: bool) -> bool:
        """Try the outermost draws that only the surrogate has passed. False if it was wrong."""
        passed = np.array(
            [
                draw
                for draw in np.flatnonzero(self.chances(step, size, assume) == 1).tolist()
                if draw not in self.by_draw or self._known(step, draw, assume) == OPEN
            ]
        )
        if not len(passed):
            return True
        own, cheap = self._features[passed], self.seconds < 0.1 * self.count
        far = np.argsort(-np.linalg.norm(own, axis=1), kind="stable")[: _AUDITED * cheap]
        chosen = passed[np.unique([*own.argmin(axis=0), *own.argmax(axis=0), *far])]
        self.solve(step, chosen)
        if any(self.trials[step, draw].verdict == "fails" for draw in chosen.tolist()):
            self.caution = math.inf
        return self.caution < math.inf

    def margins(self, step: int, size: int) -> Floats:
        """The best guess of each: from its trial there, the surrogate, or its latest trial."""
        found = self.predict(step, size, step)
        margins = found[0] if found else np.zeros(size)
        for (at, draw), (value, low, high) in self._margins.items():
            if draw < size and (at == step or not found):
                guess = margins[draw] if math.isnan(value) else value
                margins[[n for n in self._twins[draw] if n < size]] = min(max(guess, low), high)
        return margins

    def enough_meet(self, step: int, size: int, needed: int, assume: bool) -> bool:
        """Each round tries the draws that are likeliest to bear out the likelier answer."""
        while True:
            chances = self.chances(step, size, assume)
            meets, fails = int((chances == 1).sum()), int((chances == 0).sum())
            if meets >= needed or fails > size - needed:
                return meets >= needed
            draws = np.flatnonzero((chances > 0) & (chances < 1))
            hopeful = chances.sum() >= needed
            lacking = needed - meets if hopeful else size - needed + 1 - fails
            worst = np.lexsort((-self.margins(step, size)[draws], chances[draws]))
            chosen = draws[worst[:: -1 if hopeful else 1]][: _batch(lacking, len(draws))]
            self.solve(step, chosen)

    def share(self, step: int, size: int, assume: bool) -> float:
        """Of the draws that meet the target. The surrogate may guess the last few."""
        while True:
            chances = self.chances(step, size, assume)
            if (doubts := chances * (1 - chances)).sum() <= size / 100:
                return float(chances.mean())
            count = int(np.count_nonzero(doubts))
            chosen = np.argsort(-doubts, kind="stable")[: min(_batch(count, count), count)]
            self.solve(step, chosen)


def _batch(lacking: int, left: int) -> int:
    return max(min(lacking + lacking % 2, _BATCH), left // 8)
