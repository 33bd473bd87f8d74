"""Find the lowest step of a ladder that meets a target, wherever the scenario's own value lies.

A survey climbs the whole ladder in strides, and halves each stride that may hold an answer. That
proves nothing unless the target is monotone, so what work is left goes to the steps below.
"""

import contextlib
import heapq
import itertools
import math
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field

import numpy as np

from analysis.chains.device import TooLarge
from netsim.errors import InputError
from netsim.studies.budget.ladder import Ladder
from netsim.studies.budget.trials import Trial, Trials

PLOT_WORK = 1.5e9
_BEYOND = (TooLarge, InputError)  # a ladder's far end may pass a limit; it then stays untried
_BATCH = 4  # on any machine, so that the workers do not change where a search stops


@dataclass
class Search:
    ladder: Ladder
    attempt: Trials
    tick: Callable[[float], None]
    workers: int
    trials: dict[int, Trial] = field(default_factory=dict)

    @property
    def answer(self) -> int | None:
        return min((step for step, t in self.trials.items() if not t.unmet), default=None)

    @property
    def just_below(self) -> int | None:
        return max((step for step in self.trials if step < (self.answer or 0)), default=None)

    @property
    def closest(self) -> int:
        """The step that misses the target by least; of equals, the safest-looking."""
        shortfall = self.attempt.target.shortfall
        return min(self.trials, key=lambda step: (shortfall(self.trials[step]), -step))

    @property
    def untried(self) -> int:
        """How many lower steps might still meet the target: those not tried, or not decided."""
        top = self.ladder.steps.stop if self.answer is None else self.answer
        undecided = sum(t.verdict == "undecided" for s, t in self.trials.items() if s < top)
        return undecided + sum(high - low - 1 for low, high in self._gaps())

    def _gaps(self) -> list[tuple[int, int]]:
        """The ends of each stretch of steps that is neither tried nor ruled out."""
        steps, answer = self.ladder.steps, self.answer
        proved = self.ladder.monotone if self.attempt.exact else frozenset()
        floor = max(
            (s for s, t in self.trials.items() if t.unmet & proved and t.verdict == "fails"),
            default=steps[0] - 1,
        )
        top = steps.stop if answer is None else answer
        ends = [floor, *sorted(step for step in self.trials if floor < step < top), top]
        return [(low, high) for low, high in itertools.pairwise(ends) if high - low > 1]

    def run(self) -> None:
        try:
            self._survey()
        except _BEYOND:
            if not self.trials:
                raise
        with contextlib.suppress(*_BEYOND):
            self._explore()
        if self.attempt.exact:
            with contextlib.suppress(*_BEYOND):
                if math.isnan(self.trials[closest := self.closest].p_empty):
                    self.trials[closest] = self.attempt(closest)
                self._surround()

    def _unmet(self, step: int, hurry: bool = False) -> frozenset[str]:
        if step not in self.trials:
            self.trials[step] = self.attempt(step, hurry)
            self.tick(min(len(self.trials) / 24, 0.95))
        return self.trials[step].unmet

    def _survey(self) -> None:
        below = None
        for step in self.ladder.survey():
            self._unmet(step, hurry=not self.attempt.target.delivery)
            if below is not None:
                self._narrow(below, step)
            if self.answer is not None:
                return
            below = step

    def _narrow(self, low: int, high: int) -> None:
        """Find where the targets that `low` misses begin to be met, if `high` meets them.

        `high` may miss the other target: then a window that meets both can lie between.
        """
        while (wanted := self._unmet(low)) and not wanted & self._unmet(high):
            above = high
            while self._worth_halving(low, above):
                middle = self._between(low, above, wanted)
                if self.attempt.resolution:
                    middle = self._apart(middle, low, above)
                low, above = (middle, above) if wanted & self._unmet(middle) else (low, middle)
            low = above

    def _worth_halving(self, low: int, high: int) -> bool:
        if high - low < 2 or len(self.trials) >= self.attempt.most_trials:
            return False
        ends = sorted(self.ladder.value(step) for step in (low, high))
        return ends[1] - ends[0] > self.attempt.resolution * ends[1]

    def _apart(self, step: int, low: int, high: int) -> int:
        """A round step near this one, and not so near an end that it would tell nothing new."""
        least, most = sorted(map(self.ladder.value, (low, high)))
        margin = int(
            min(0.7 * self.attempt.resolution * least / (most - least), 0.5) * (high - low)
        )
        step = min(max(step, low + margin), high - margin)
        return self.ladder.rounded(step, low + margin // 2, high - margin // 2)

    def _between(self, low: int, high: int, wanted: frozenset[str]) -> int:
        worse, better = (np.fmax(self.trials[s].p_empty, self.trials[s].high) for s in (low, high))
        risk = self.attempt.target.risk if self.attempt.exact and wanted == {"risk"} else None
        # A small risk falls about exponentially. Every third try halves, in case this one does not.
        if risk and 0 < better < worse < 0.9 and len(self.trials) % 3 != 2:
            along = math.log(worse / risk) / (math.log(worse) - math.log(better))
            return min(max(low + math.ceil(along * (high - low)), low + 1), high - 1)
        return (low + high) // 2

    def _explore(self) -> None:
        """Try the steps beside the best so far, and the widest gaps, while there is work left."""
        attempt = self.attempt
        limit = attempt.work + attempt.spare_work()
        while attempt.work < limit and len(self.trials) + _BATCH <= attempt.most_trials:
            gaps = [
                gap
                for gap in self._gaps()
                if not self.trials.keys() >= set(gap) or self._worth_halving(*gap)
            ]
            if not gaps:
                return
            answer = self.answer
            if answer is None:
                closest = self.closest
                near = [(low + high) // 2 for low, high in gaps if closest in (low, high)]
            elif attempt.resolution:
                near = []
            else:
                below = (step for low, high in gaps[::-1] for step in range(high - 1, low, -1))
                near = list(itertools.islice(below, _BATCH - 1))
            widest = heapq.nlargest(_BATCH, gaps, key=lambda gap: self.ladder.width(*gap))
            steps = dict.fromkeys([*near, *((low + high) // 2 for low, high in widest)])
            self._try_together(list(steps)[:_BATCH], hurry=True)
            below_it, found = self.just_below, self.answer
            if found != answer and found is not None and below_it is not None:
                self._narrow(below_it, found)

    def _try_together(self, steps: list[int], hurry: bool) -> None:
        with ThreadPoolExecutor(self.workers) as pool:
            each = pool.map if self.workers > 1 else map
            found: Iterable[Trial] = each(lambda step: self.attempt(step, hurry), steps)
            self.trials |= zip(steps, list(found), strict=True)
        self.tick(0.95)

    def _surround(self) -> None:
        """The risk on both sides of the answer, and at more steps for the plot if cheap."""
        answer, below, steps = self.answer, self.just_below, self.ladder.steps
        if answer is None:
            return
        span = 1500 if self.ladder.name in ("rate", "eirp", "capacitance") else max(answer // 3, 10)
        spread = (span * n // 10 * way for n in range(1, 11) for way in (1, -1))
        beside = [] if self.attempt.resolution else [1, 2]
        nearby = [answer + offset for offset in dict.fromkeys([*beside, *spread])]
        # A lower step that is still open is left alone: it could change the answer.
        gaps = self._gaps()
        wanted = [
            step
            for step in dict.fromkeys([below, *nearby])
            if step is not None
            and step in steps
            and (step not in self.trials or math.isnan(self.trials[step].p_empty))
            and not any(low < step < high for low, high in gaps)
        ]
        limit = self.attempt.work + (1 if self.attempt.resolution else PLOT_WORK)
        while wanted and self.attempt.work < limit:
            self._try_together(wanted[:_BATCH], hurry=False)
            del wanted[:_BATCH]
