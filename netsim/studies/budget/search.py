"""Find the lowest step of a ladder that meets a target."""

import contextlib
import itertools
import math
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field

from analysis.chains.device import TooLarge
from netsim.studies.budget.ladder import Knob
from netsim.studies.budget.trials import MOST_TRIALS, ExactTrials, SimulatedTrials, Trial

SCAN_WORK = 2e10  # multiplications for steps that monotony cannot rule out
PLOT_WORK = 1.5e9
NEAR_ENOUGH = 0.02  # by simulation, values this close cannot be told apart


@dataclass
class Search:
    knob: Knob
    attempt: ExactTrials | SimulatedTrials
    tick: Callable[[float], None]
    workers: int
    trials: dict[int, Trial] = field(default_factory=dict)

    @property
    def answer(self) -> int | None:
        return min((step for step, t in self.trials.items() if t.verdict == "meets"), default=None)

    @property
    def just_below(self) -> int | None:
        return max((step for step in self.trials if step < (self.answer or 0)), default=None)

    @property
    def untried(self) -> int:
        """How many lower steps might still meet the target, for all that is known."""
        if (
            isinstance(self.attempt, ExactTrials)
            and self.knob.grounds
            and (self.answer is not None or self.knob.steps[-1] in self.trials)
        ):
            return 0
        top = self.knob.steps.stop if self.answer is None else self.answer
        return top - self.knob.steps.start - sum(step < top for step in self.trials)

    def _is_known(self, step: int) -> bool:
        return step in self.trials and not math.isnan(self.trials[step].p_empty)

    def meets(self, step: int) -> bool:
        if not self._is_known(step):
            self.trials[step] = self.attempt(step)
            self.tick(min(len(self.trials) / MOST_TRIALS, 0.95))
        return self.trials[step].verdict == "meets"

    def run(self) -> None:
        self._bisect()
        if isinstance(self.attempt, ExactTrials):
            if not self.knob.grounds:
                self._scan(self.attempt)
            self._surround(self.attempt)

    def _climb(self) -> Iterator[int]:
        """From the scenario's own value to the top, by ever longer strides."""
        steps, step = self.knob.steps, self.knob.now
        stride = (
            4500
            if self.knob.name == "rate"
            else max(step, steps[-1] // 64 if self.knob.name == "reserve" else 0, 1)
        )
        for tried in range(MOST_TRIALS // 2 - 1):
            if step >= steps[-1]:
                break
            yield step
            step, stride = step + stride, stride * (2 if tried < 3 else 4)
        yield steps[-1]

    def _bisect(self) -> None:
        low, high = self.knob.steps.start - 1, None
        for step in self._climb():
            try:
                if self.meets(step):
                    high = step
                    break
            except TooLarge:
                if not self.trials:
                    raise
                break
            low = step
        simulated = isinstance(self.attempt, SimulatedTrials)
        while high is not None and high - low > 1:
            close = (
                low in self.trials
                and abs(self.knob.value(low) / self.knob.value(high) - 1) < NEAR_ENOUGH
            )
            if simulated and (close or len(self.trials) >= MOST_TRIALS):
                break
            middle = self._between(low, high)
            low, high = (low, middle) if self.meets(middle) else (middle, high)

    def _between(self, low: int, high: int) -> int:
        """The next step to try, above one that fails and below one that meets."""
        if low not in self.trials:  # all that were tried meet the target, so the lowest may too
            return low + 1 if len(self.trials) >= 3 else (low + high) // 2
        worse, better = self.trials[low].p_empty, self.trials[high].p_empty
        # A small risk falls about exponentially. Every third try halves, in case this one does not.
        if (
            isinstance(self.attempt, ExactTrials)
            and 0 < better < worse < 0.9
            and len(self.trials) % 3 != 2
        ):
            along = math.log(worse / self.attempt.risk) / (math.log(worse) - math.log(better))
            return min(max(low + math.ceil(along * (high - low)), low + 1), high - 1)
        return (low + high) // 2

    def _scan(self, attempt: ExactTrials) -> None:
        """Bisection proves nothing without monotony: try the lower steps too, the nearest first."""
        limit, steps = attempt.work + SCAN_WORK, self.knob.steps
        top = max(self.trials) if self.answer is None else self.answer
        waiting = (step for step in range(top - 1, steps.start - 1, -1) if step not in self.trials)
        self._try_in_turn(attempt, waiting, limit, hurry=True)

    def _try_in_turn(
        self, attempt: ExactTrials, steps: Iterator[int], limit: float, hurry: bool
    ) -> None:
        """Four at a time on any machine, so that the workers do not change where it stops."""
        with ThreadPoolExecutor(self.workers) as pool, contextlib.suppress(TooLarge):
            while attempt.work < limit and (batch := list(itertools.islice(steps, 4))):
                found = list(pool.map(lambda step: attempt(step, hurry), batch))
                self.trials |= zip(batch, found, strict=True)
                self.tick(0.95)

    def _surround(self, attempt: ExactTrials) -> None:
        """The risk on both sides of the answer, and at more steps for the plot if cheap."""
        answer, steps = self.answer, self.knob.steps
        if answer is None:
            return
        if answer > steps.start:
            self.meets(answer - 1)
        span = 1500 if self.knob.name == "rate" else max(answer // 3, 10)
        spread = (span * n // 10 * way for n in range(1, 11) for way in (1, -1))
        nearby = [answer + offset for offset in dict.fromkeys([1, 2, *spread])]
        # A lower step that the scan did not reach is left alone: it could change the answer.
        wanted = (
            step
            for step in nearby
            if step in steps
            and not self._is_known(step)
            and (step > answer or step in self.trials or self.knob.grounds)
        )
        self._try_in_turn(attempt, wanted, attempt.work + PLOT_WORK, hurry=False)
