"""StARS: choose lam by how much the graphs of subsamples disagree."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np

from ..arrays import Indices, Keys
from ..design.problem import Problem
from ..messages import random_generator
from .fitter import Fitter, Step
from .resampling import Resample, draw_share, n_units
from .rule import Rule

SUBSAMPLES = 20
INSTABILITY = 0.05
# Among few variables, a handful of true terms are unstable at the lam where they enter. Unless
# more pairs than this are in doubt, the path goes on to half the last stable lam.
_HANDFUL = 25
_FINE, _STRIDE = 100, 4  # a grid's n_lams, and one in how many of its values always serve
_NEAR = 0.6  # of the limit: from here to its inverse, every value does


class Stars(Rule):
    fitter: Fitter
    name, ends_given_paths = "stars", True

    def __init__(self, fitter: Fitter) -> None:
        super().__init__(fitter)
        problem, data, rng = (
            fitter.problem,
            fitter.problem.data,
            random_generator(fitter.options.seed),
        )
        share = min(10 / np.sqrt(n_units(data)), 0.8)
        weights = (draw_share(data, data.weights, share, rng) for _ in range(SUBSAMPLES))
        drawn = filter(None, (Resample.of(problem, part) for part in weights))
        self.samples = [(sample, fitter.on(sample.problem, refits=False)) for sample in drawn]
        self.n_pairs = _count_pairs(problem)

    def grid(self) -> Iterator[tuple[float, float]]:
        """Instability jumps about, so the default grid is always the same: fine near the limit."""
        if self.fitter.options.lams is not None:
            yield from self.fitter.grid()
            return
        for step, point in enumerate(self.fitter.grid(_FINE)):
            if step % _STRIDE == 0 or _NEAR * INSTABILITY < self.measure[-1] < INSTABILITY / _NEAR:
                yield point

    def observe(self, lam: float, watch: float) -> None:
        problem, chosen = self.fitter.problem, [np.empty(0, np.int64)]
        for sample, other in self.samples:
            keys = self.fit_resample(other, lam, watch).keys
            chosen.append(_pairs(sample.renumbered(keys, problem), problem.data.p))
        frequency = np.unique(np.concatenate(chosen), return_counts=True)[1] / SUBSAMPLES
        self.measure.append(2 * float(frequency @ (1 - frequency)) / self.n_pairs)

    def is_done(self, steps: Sequence[Step]) -> bool:
        stable = steps[np.flatnonzero(np.array(self.measure) <= INSTABILITY).max(initial=0)].fit.lam
        lam, doubt = steps[-1].fit.lam, self.measure[-1] * self.n_pairs
        if stable > lam and (doubt > _HANDFUL or lam < stable / 2):
            return True
        given = self.fitter.options.lams is not None
        return not given and doubt == 0 and self.fitter.is_complete(steps[-1].selecting)


def _pairs(keys: Keys, p: int) -> Indices:
    """Return a code for each pair of variables that shares a term."""
    codes = [
        (first.astype(np.int64) * p + second)[(second >= 0) & (second < p)]
        for first, second in combinations(keys[:, 1:].T, 2)
    ]
    return np.unique(np.concatenate(codes))


def _count_pairs(problem: Problem) -> int:
    candidates = problem.candidates
    largest = max(candidates.pools.values(), key=len, default=())
    pool = set(largest)
    pairs = {pair for clique in candidates.cliques for pair in combinations(clique, 2)}
    return max(len(pool) * (len(pool) - 1) // 2 + sum(not pool >= set(x) for x in pairs), 1)
