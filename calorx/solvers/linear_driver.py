"""Solves linear systems, keeping each matrix for as long as the step and the data leave it unchanged."""

import math
from collections.abc import Hashable
from functools import reduce
from operator import add

from calorx.arrays import Floats
from calorx.launch import shared
from calorx.solvers.choice import Choice, NotConverged
from calorx.solvers.linear import LinearSolver
from calorx.solvers.projection import Projection
from calorx.solvers.system import System, Trial

_REFINEMENTS, _FURTHEST_REACH = 6, 10


class LinearDriver:
    def __init__(self, choice: Choice, *, kept: int) -> None:
        self._choice, self._kept = choice, kept
        self._solvers: dict[Hashable, tuple[LinearSolver, Projection]] = {}
        self._flowing = 0.0
        # By how much the preconditioner alone can be trusted to shrink a residual.
        self._reach = 3.0

    def _solver(self, system: System, temperature: Floats) -> tuple[LinearSolver, Projection]:
        # Steps of one length differ in their last digits. The residual is exact, so the near matrix serves.
        key = f"{system.rate:.9e}", system.equations.tangent_key(system.clock)
        known = self._solvers.pop(key, None)
        if known is None:
            while len(self._solvers) >= self._kept:
                self._solvers.pop(next(iter(self._solvers)))[0].destroy()
            known = LinearSolver(self._choice, system.tangent(temperature)), Projection(self._choice.space)
        self._solvers[key] = known
        return known

    def solve(self, system: System, guess: Floats) -> Trial:
        """`guess` meets the constraints."""
        trial, (solver, projection) = system.trial(guess), self._solver(system, guess)
        self._flowing = self._flowing or max(trial.flowing, trial.norm) / 100
        if system.rate and not self._choice.method.is_direct and math.isfinite(trial.norm):
            trial = self._from_projection(system, solver, projection, trial)
        solved = self._refined(system, solver, trial)
        self._flowing = solved.flowing
        return solved

    def _aim(self, system: System, solver: LinearSolver, trial: Trial, flowing: float) -> float:
        return max(self._choice.tolerance * flowing, system.round_off(trial, solver.diagonal_norm))

    def _from_projection(self, system: System, solver: LinearSolver, projection: Projection, start: Trial) -> Trial:
        aim = self._aim(system, solver, start, min(self._flowing, start.flowing + start.norm))
        guess = projection.guess(start.reduced)
        left = start.reduced if guess is None else start.reduced - solver.product(guess)
        norm = self._choice.space.norm(left)
        is_near = solver.can_approximate and norm < self._reach * aim
        correction = None
        if norm > 0.9 * aim:
            correction = solver.approximate(left) if is_near else solver.solve(left, aim / 2)
        changes = [own for own in (guess, correction) if own is not None]
        if not changes:
            return start
        trial = system.trial(start.temperature - system.equations.constraints.expand(reduce(add, changes)))
        if correction is not None:
            projection.learn(correction, left - trial.reduced)
            if is_near and trial.norm:
                self._reach = min(0.8 * norm / trial.norm, _FURTHEST_REACH)
        return trial

    def _refined(self, system: System, solver: LinearSolver, start: Trial) -> Trial:
        """The heat that flows is only known afterwards, so a solve aims by the last step's, and repeats if need be."""
        trial = start
        for attempt in range(_REFINEMENTS):
            if not math.isfinite(trial.norm):
                raise shared(NotConverged("the temperature is no longer finite"))
            if trial.norm <= self._choice.tolerance * trial.flowing or (attempt and solver.has_own_tolerance):
                return trial
            if trial.norm <= system.round_off(trial, solver.diagonal_norm):
                return trial
            flowing = trial.flowing if attempt else min(self._flowing, trial.flowing + trial.norm)
            change = solver.solve(trial.reduced, self._aim(system, solver, trial, flowing) / 2)
            trial = system.trial(trial.temperature - system.equations.constraints.expand(change))
        if self._choice.move_on():
            return self._refined(system, solver, start)
        name = self._choice.method.name
        raise shared(NotConverged(f"the linear solver ({name}) did not converge: the matrix may be singular"))

    def destroy(self) -> None:
        while self._solvers:
            self._solvers.popitem()[1][0].destroy()
