"""Judge a design for a share of its plausible inputs. Each draw of them is a whole scenario.

A first assessment takes few draws, and asks to be made again with four times as many for as long
as the effort allows. In a hurry it takes a higher step to be safer. Otherwise, unless that is
proved, it tries every draw; or where trials are dear, a few, and every one if any of those fails.
"""

import contextlib
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import stats

from analysis.numerics.effort import Effort
from analysis.statistics import estimators, sobol
from analysis.statistics.estimators import Estimate
from netsim.engines.simulation import Execution
from netsim.engines.spread import tasks
from netsim.preparation.draws import Inputs
from netsim.scenario.resolve.context import need
from netsim.studies.risk.assessment import (
    APPROXIMATE,
    EXACT,
    FAILS,
    MEETS,
    SIMULATION,
    UNDECIDED,
    Assessment,
    Coverage,
    verdict_of,
)
from netsim.studies.risk.judge import judge
from netsim.studies.risk.plausible import Drawing, Plausible, Variants
from netsim.studies.risk.target import Target

_FIRST, _USUAL, _OUTSIDE = 16, 1024, 6  # draws; and the fewest that the answer must leave out
_FINE, _ROUGH = 0.005, 0.05  # the resolution; few draws leave more doubt than the latter
_CHECKED = 4  # draws that were passed without a trial, which are tried at the answer
_SURE = 0.9  # the confidence with which plainly random draws must show the assurance
_USUAL_TRIALS = 150  # for the progress that is shown


def sizes(assurance: float) -> tuple[int, int]:
    """The fewest and the most draws."""
    least = 4 ** math.ceil(math.log(max(_OUTSIDE / min(assurance, 1 - assurance), 64), 4) - 1e-9)
    return least, max(least, _USUAL)


@contextlib.contextmanager
def assuring(
    variants: Variants, target: Target, how: Execution
) -> Iterator[Callable[[int, Effort, Assessment | None], Assessment]]:
    inputs, assurance = Inputs(variants.scenario), need(target.assurance)
    # A wrong verdict moves the assurance by one draw, so the draws need not share a confidence.
    each = replace(target, assurance=None, verdicts=1)
    drawing = Drawing(variants, inputs, each, how.engine)
    points = sobol.points(sizes(assurance)[1], inputs.dimensions, variants.scenario.seed)
    known: dict[Effort, _Assurer] = {}

    def tick(done: int) -> None:
        if how.progress:
            how.progress(1 - math.exp(-2 * done / _USUAL_TRIALS))

    def attempt(step: int, effort: Effort, earlier: Assessment | None) -> Assessment:
        brief = replace(effort.brief(), hurry=bool(variants.scenario.links), draws=None)
        if brief not in known:
            draws = Plausible(drawing, points, solve, brief)
            known[brief] = _Assurer(draws, assurance, replace(how, progress=None))
        return known[brief].assess(step, effort.draws or _FIRST, effort)

    with tasks.spread(drawing, how.workers, None, tick) as solve:
        yield attempt


@dataclass
class _Assurer:
    draws: Plausible
    assurance: float
    how: Execution
    trusts: bool = True  # that a draw which met the target at a lower step meets it at this one

    def _needed(self, size: int) -> int:
        """Sobol's points cover an input evenly. Seeds of shadowing do not, so more must pass."""
        if self.draws.drawing.inputs.has_seeds:
            return min(int(stats.binom.ppf(_SURE, size, self.assurance)) + 1, size)
        return math.ceil(self.assurance * size - 1e-9)

    def assess(self, step: int, size: int, effort: Effort) -> Assessment:
        draws, needed, before = self.draws, self._needed(size), self.draws.seconds
        (least, most), cheap = sizes(self.assurance), draws.seconds < effort.spare / 1.2
        met = draws.enough_meet(step, size, needed, True)
        if not (met or effort.hurry):
            draws.audit(step, size, True)
            draws.share(step, size, True)
        share = self._share(step, size, True)
        # Effort is spent where the verdict is open.
        seconds = effort.spare * (4 if not met and share.high >= self.assurance else 1)
        more = size < least or (size < most and draws.seconds < seconds)
        found, assumes = Assessment(UNDECIDED), True
        if met and not (effort.hurry or more):
            assumes = self.trusts and not cheap
            found = self._shown(step, size, needed, assumes, effort)
            met, assumes = not found.unmet, assumes and self.trusts
            draws.share(step, size, assumes)
            share = self._share(step, size, assumes)
        order = np.argsort(draws.margins(step, size), kind="stable")
        here = [(d, draws.trials[step, d]) for d in order.tolist() if (step, d) in draws.trials]
        missed = [(draw, trial) for draw, trial in here if trial.unmet]
        drawn = found.coverage and found.coverage.drawn
        if not met and missed:
            draw, found = missed[max(len(missed) - (size - needed) - 1, 0)][0], found
            found = replace(draws.trials[step, draw], instead=found.instead)
            with contextlib.suppress(ValueError):
                drawn = None if effort.hurry else draws.drawing.scenario(step, draws.points[draw])
        undecided = [trial for _, trial in missed if trial.verdict == UNDECIDED]
        failed = int((draws.chances(step, size, assumes) == 0).sum()) - len(undecided)
        verdict = verdict_of(met and not (effort.hurry or more), not met and failed > size - needed)
        risks = [t.by_node[:, 2] for _, t in missed if t.by_node is not None]
        limits = draws.drawing.target.limits
        coverage = Coverage(
            share if verdict != MEETS else share._replace(mean=max(share.mean, needed / size)),
            size,
            len(draws.trials),
            drawn or None,
            (np.array(risks) > limits["risk"]).sum(axis=0)
            if draws.drawing.target.each_node and risks
            else None,
            assumes and not draws.monotone,
        )
        if not (effort.hurry or more):
            others = {n: draws.chances(n, size, assumes) for n in {n for n, _ in draws.trials}}
            shares = {n: float(c.mean()) for n, c in others.items() if (c * (1 - c)).mean() < 0.05}
            coverage = replace(coverage, shares=shares | {step: coverage.share.mean})
        guessed = draws.predict(step, size, step) and draws.margins(step, size)[order[needed - 1]]
        trials = draws.trials.values()
        ranged = any(trial.method != EXACT for trial in trials)
        return replace(
            found,
            verdict=verdict,
            unmet=frozenset() if met else frozenset(limits),
            method=SIMULATION
            if all(t.replications for _, t in here) and here
            else APPROXIMATE
            if ranged
            else EXACT,
            coverage=coverage,
            seconds=draws.seconds - before,
            resolution=max(2 / size, _ROUGH * ranged)
            if more
            else _FINE
            if cheap
            else _ROUGH / (1 if size < 256 else 3),
            margins=dict.fromkeys(limits, float(guessed))
            if guessed and np.isfinite(guessed)
            else {},
            blurred=verdict == UNDECIDED and sum(t.blurred for t in undecided) > size / 50,
            orderly=False,
            final=not effort.hurry,
            instead=found.instead or (replace(effort, draws=4 * size) if more else None),
        )

    def _share(self, step: int, size: int, assumes: bool) -> Estimate:
        """A draw of which nothing is known counts as the others do."""
        chances = self.draws.chances(step, size, assumes)
        known = chances[chances != 0.5]
        return estimators.binomial(float(known.mean() if len(known) else 0.5) * size, size)

    def _shown(
        self, step: int, size: int, needed: int, assumes: bool, effort: Effort
    ) -> Assessment:
        """The last draw that is needed, with the whole effort; or else a miss.

        First, some draws that were passed with no trial are tried: the least sure, and the surest.
        """
        draws = self.draws
        while draws.enough_meet(step, size, needed, assumes):
            if not draws.audit(step, size, assumes):
                continue
            ranked = self._ranked(step, size, needed, assumes)
            untried = [draw for draw in ranked if (step, draw) not in draws.trials]
            draws.solve(step, checked := [*untried[: _CHECKED - 1], *untried[-1:]])
            if not any(draws.trials[step, draw].verdict == FAILS for draw in checked):
                if len(ranked := self._ranked(step, size, needed, assumes)) < needed:
                    continue
                if (found := self._in_full(step, ranked[0], effort)).verdict == MEETS:
                    return found
                if found.instead:
                    return found
            draws.caution, assumes, self.trusts = 1.5 * draws.caution, False, False
        return Assessment(UNDECIDED, unmet=frozenset(draws.drawing.target.limits))

    def _ranked(self, step: int, size: int, needed: int, assumes: bool) -> list[int]:
        """The draws that are needed, from the one with the least to spare. That one is tried."""
        draws = self.draws
        while True:
            order = np.argsort(draws.margins(step, size), kind="stable")
            order = order[draws.chances(step, size, assumes)[order] == 1][:needed][::-1]
            if not len(order) or (step, order[0]) in draws.trials:
                return [int(draw) for draw in order]
            draws.solve(step, order[:1])

    def _in_full(self, step: int, draw: int, effort: Effort) -> Assessment:
        """Where its range is too wide to tell, what showed it to meet the target bounds it."""
        draws = self.draws
        drawn = draws.drawing.scenario(step, draws.points[draw])
        found = judge(drawn, draws.drawing.target, effort, self.how)
        if found.verdict == FAILS or found.instead:
            draws.record(step, draw, found.light())
            return replace(found, verdict=FAILS, unmet=frozenset(draws.drawing.target.limits))
        if found.unmet:
            met = {at: t for at, t in draws.by_draw[draw].items() if at <= step and not t.unmet}
            shown = met[max(met)]
            risk = Estimate(math.nan, min(found.risk.low, shown.risk.high), shown.risk.high)
            share = Estimate(
                math.nan, shown.delivery.low, max(found.delivery.high, shown.delivery.low)
            )
            found = shown if step in met else replace(found, risk=risk, delivery=share)
        coverage = Coverage(Estimate(math.nan), 0, 0, drawn)
        return replace(found, verdict=MEETS, unmet=frozenset(), coverage=coverage)
