"""From the start of a run to its end: by the user's list of steps, or by error control."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from calorx.arrays import Floats
from calorx.errors import SolveError
from calorx.launch import shared
from calorx.model.suspicions import time_corners
from calorx.problem.problem import Problem
from calorx.problem.transient import DEFAULT_TOLERANCE, MAX_STEPS
from calorx.solvers.choice import NotConverged
from calorx.solvers.stepper import State, Stepper

# As a share of the whole run.
_SHORTEST = 1e-9


class Instant(NamedTuple):
    """A state, and the stride with which error control goes on from it: None where it cannot start again."""

    state: State
    stride: float | None = 0.0


def march(stepper: Stepper, state: State, stride: float = 0.0) -> Iterator[Instant]:
    problem = stepper.equations.problem
    if problem.time is not None and problem.time.end is not None:
        yield from _Controller(stepper, problem).march(state, stride)
    elif problem.time is not None:
        times = problem.time.times
        for index in range(int(np.abs(times - state.time).argmin()) + 1, len(times)):
            state = stepper.advance(state, float(times[index]))
            yield Instant(state)


class _Controller:
    """Each stride is taken as one step and as two. The two are kept, and the difference measures their error.

    Strides are the longest one over a power of two, so that matrices are met again.
    """

    def __init__(self, stepper: Stepper, problem: Problem) -> None:
        assert problem.time is not None
        self._stepper, self._span = stepper, problem.end - problem.start
        self._tolerance = problem.time.tolerance or DEFAULT_TOLERANCE
        self._longest = min(2 * (problem.time.max_step or math.inf), self._span / 8)
        self._order = 2 if problem.time.theta == 0.5 else 1
        self._corners: Floats = np.r_[problem.start, time_corners(problem)]
        asked = np.r_[problem.stored_times, [own.time for own in problem.checks], problem.end]
        # A corner within round-off of a time that was asked for is that time.
        apart = np.abs(self._corners[:, None] - asked).min(axis=1) > 1e-12 * self._span
        self._landings = np.unique(np.r_[self._corners[apart], asked])

    def march(self, state: State, stride: float) -> Iterator[Instant]:
        statistics, stride = self._stepper.statistics, stride or self._longest / 64
        for _ in range(MAX_STEPS // 2):
            ahead = self._landings[np.searchsorted(self._landings, state.time + 1e-13 * self._span, side="right") :]
            if not len(ahead):
                return
            left = float(ahead[0]) - state.time
            end = float(ahead[0]) if left <= stride * (1 + 1e-9) else state.time + min(stride, left / 2)
            length = end - state.time
            at_shortest = length <= max(_SHORTEST * self._span, 64 * np.spacing(abs(end)))
            try:
                middle = self._stepper.step(state, state.time + length / 2)
                fine, coarse = self._stepper.step(middle, end), self._stepper.step(state, end)
            except NotConverged as error:
                if at_shortest or not statistics.nonlinear:
                    raise shared(
                        NotConverged(f"{error.message}, in a step of {length:g} from t = {state.time:g}")
                    ) from None
                statistics.cut_steps += 1
                stride = self._rounded(length / 4)
                continue
            excess = self._error(fine, coarse) / self._allowed(state, middle, fine)
            ideal = length * 0.9 * max(excess, 1e-9) ** (-1 / self._order)
            if excess > 1 and not at_shortest:
                statistics.rejected_steps += 1
                stride = self._rounded(max(ideal, length / 8))
                continue
            statistics.forced_steps += excess > 1
            # A stride that was shortened to land says little about the next.
            stride = max(self._rounded(min(ideal, 4 * stride)), self._rounded(length) if length < stride else stride)
            yield Instant(middle, None)
            yield Instant(state := fine, stride)
        raise shared(SolveError(f"error control has taken {MAX_STEPS} steps, which is the limit. Raise the tolerance."))

    def _error(self, fine: State, coarse: State) -> float:
        """Nodes with no capacity, as on the axis when it is lumped, follow their neighbours and keep no error."""
        assert fine.balance is not None and coarse.balance is not None
        difference = (fine.temperature - coarse.temperature) * (fine.balance.stored != coarse.balance.stored)
        return self._stepper.space.largest(difference) / (2**self._order - 1)

    def _allowed(self, start: State, middle: State, end: State) -> float:
        """Errors add up for as long as the solution remembers them, so a stride gets its share of that time.

        That is somewhat less than the age of the last corner, or less still where the rate of change turns sooner.
        """
        largest, length = self._stepper.space.largest, end.time - start.time
        age = end.time - self._corners[np.searchsorted(self._corners, middle.time) - 1]
        first, second = middle.temperature - start.temperature, end.temperature - middle.temperature
        turning = 2 * largest(second - first) / (max(largest(first), largest(second)) or 1)
        return self._tolerance * min(1.2 * max(float(length / age), turning), 1)

    def _rounded(self, stride: float) -> float:
        return self._longest * 2.0 ** min(math.floor(math.log2(stride / self._longest) + 1e-9), 0)
