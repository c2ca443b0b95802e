"""Solves nonlinear systems with SNES: Newton's method on the UFL tangent, which is kept while it serves."""

import math
from typing import Any

import numpy as np

from calorx.arrays import Floats
from calorx.launch import is_shared, shared
from calorx.petsc import PETSc
from calorx.solvers.choice import Choice, NotConverged
from calorx.solvers.linear import LinearSolver
from calorx.solvers.predictor import Predictor
from calorx.solvers.system import System, Trial

_REASON = PETSc.SNES.ConvergedReason
# An old tangent is renewed when an iteration with it gains less than this.
_SLOW = 0.1
_SEARCHES = 30
# Up to this many nodes, a new tangent costs less than an iteration saved.
_CHEAP_TANGENT = 2000


class NewtonDriver:
    """SNES sees the change from the guess at the free nodes. The line search and the test of convergence are ours,
    unless the options choose PETSc's."""

    def __init__(self, choice: Choice, max_iterations: int) -> None:
        self._choice, self._space, self._max_iterations = choice, choice.space, max_iterations
        self._own_test = not {"snes_rtol", "snes_atol", "snes_stol"} & set(choice.user)
        self._own_search = not {"snes_type", "snes_linesearch_type"} & set(choice.user)
        self._always_renew = choice.method.is_direct and choice.space.size <= _CHEAP_TANGENT
        self._solver: LinearSolver | None = None
        self._snes: Any = None
        self._change, self._residual = self._space.vec(), self._space.vec()
        self._rate, self._predictor = math.nan, Predictor(self._space)

    def solve(self, system: System, guess: Floats) -> Trial:
        """`guess` meets the constraints."""
        start = system.trial(guess)
        if not math.isfinite(start.norm):
            raise shared(NotConverged("a law is not finite at the temperatures reached"))
        if not system.rate:
            return self._iterate(system, start)
        solved = self._iterate(system, self._predictor.improved(system, start))
        self._predictor.learn(system, start, solved)
        return solved

    def _iterate(self, system: System, start: Trial) -> Trial:
        self._system, self._guess = system, start.temperature
        while True:
            self._last = np.zeros(len(self._guess)), start
            self._accepted, self._stalled = start, False
            self._failure: Exception | None = None
            self._fresh, self._renew = False, not math.isclose(system.rate, self._rate, rel_tol=0.2)
            self._renew |= self._always_renew
            if math.isnan(self._rate):
                # There is no tangent yet, or that of a solve that diverged: it would pass any residual as round-off.
                self._take_tangent(self._guess)
                self._renew = False
            assert self._solver is not None
            reason = self._run(self._solver)
            if reason > 0:
                return self._trial_at(np.array(self._change.array_r))
            self._rate, linear_failure = math.nan, self._solver.failure()
            if reason != _REASON.DIVERGED_LINEAR_SOLVE:
                raise shared(
                    NotConverged(
                        f"Newton's method did not converge in {self._snes.getIterationNumber()} iterations "
                        f"(the heat out of balance is {self._accepted.norm / (self._accepted.flowing or 1):.1e} "
                        "of the heat that flows)"
                    )
                )
            if not self._choice.move_on():
                raise shared(NotConverged(linear_failure))

    def _take_tangent(self, temperature: Floats) -> None:
        tangent = self._system.tangent(temperature)
        if self._solver is None:
            self._solver = LinearSolver(self._choice, tangent)
        else:
            self._solver.update(tangent)
        self._fresh, self._rate = True, self._system.rate

    def _run(self, solver: LinearSolver) -> int:
        ksp = solver.ksp
        if self._snes is None or self._snes.getKSP() != ksp:
            self._set_up(solver, ksp)
        self._change.zeroEntries()
        with self._choice.blaming_options():
            self._snes.solve(None, self._change)
        if self._failure is not None:
            raise self._failure
        statistics, iterations = self._choice.statistics, self._snes.getIterationNumber()
        statistics.newton_iterations += iterations
        statistics.linear_solves += iterations
        statistics.linear_iterations += self._snes.getLinearSolveIterations()
        if iterations:
            solver.prove_options()
        return int(self._snes.getConvergedReason())

    def _set_up(self, solver: LinearSolver, ksp: Any) -> None:
        if self._snes is not None:
            self._snes.destroy()
        self._snes = snes = PETSc.SNES().create(self._space.comm)
        snes.setOptionsPrefix(solver.options.prefix)
        snes.setKSP(ksp)
        snes.setType("newtonls")
        snes.setFunction(self._guarded(self._function), self._residual)
        snes.setJacobian(self._guarded(self._jacobian), solver.operator, solver.matrix)
        snes.setTolerances(max_it=self._max_iterations)
        if self._own_search:
            snes.getLineSearch().setType("none")
            snes.setLineSearchPreCheck(self._guarded(self._search))
        snes.setConvergenceTest(self._test)
        with self._choice.blaming_options():
            snes.setFromOptions()

    def _guarded(self, callback: Any) -> Any:
        """An error is carried round PETSc, whose own unwinding would leave its objects locked."""

        def guarded(*arguments: Any) -> Any:
            try:
                return None if self._failure else callback(*arguments)
            except Exception as error:
                if self._space.comm.size > 1 and not is_shared(error):
                    raise
                self._failure = error

        return guarded

    def _trial_at(self, change: Floats) -> Trial:
        if self._space.total(not np.array_equal(change, self._last[0]))[0]:
            self._last = change, self._system.trial(self._guess + self._system.equations.constraints.expand(change))
        return self._last[1]

    def _function(self, _snes: Any, change: Any, residual: Any) -> None:
        residual.array[:] = self._trial_at(np.array(change.array_r)).reduced

    def _target(self, trial: Trial) -> float:
        assert self._solver is not None
        return max(self._choice.tolerance * trial.flowing, self._system.round_off(trial, self._solver.diagonal_norm))

    def _jacobian(self, _snes: Any, change: Any, _matrix: Any, _preconditioner: Any) -> None:
        assert self._solver is not None
        self._accepted = trial = self._trial_at(np.array(change.array_r))
        if self._renew:
            self._take_tangent(trial.temperature)
        self._solver.aim_for(max(0.5 * self._target(trial), 0.02 * trial.norm))

    def _test(self, snes: Any, iteration: int, norms: tuple[float, float, float]) -> int:
        if self._failure is not None:
            return int(_REASON.DIVERGED_FUNCTION_DOMAIN)
        trial, before = self._last[1], self._accepted
        if iteration:
            gain = trial.norm / before.norm if before.norm else 0
            self._renew = gain > _SLOW or not self._own_search or (self._always_renew)
            moved = self._space.largest(trial.temperature - before.temperature)
            # Across a very steep law, the last digit of a temperature can be worth more than the tolerance.
            self._stalled = self._fresh and moved <= 1e-14 * self._space.largest(trial.temperature)
            self._fresh = False
        else:
            self._first_norm = norms[2]
        self._accepted, target = trial, self._target(trial)
        rtol, atol, stol, limit = snes.getTolerances()
        if self._own_test:
            solved = norms[2] <= target or (self._stalled and norms[2] <= 1e4 * target)
        else:
            solved = norms[2] <= max(atol, rtol * self._first_norm) or (iteration > 0 and norms[1] <= stol * norms[0])
        if solved:
            return int(_REASON.CONVERGED_FNORM_ABS)
        return int(_REASON.DIVERGED_MAX_IT if iteration >= limit or self._stalled else _REASON.ITERATING)

    def _search(self, change: Any, step: Any) -> bool:
        """Shorten Newton's step to where the residual is orthogonal to it: the least energy along that line.

        The norm of the residual is no guide at a phase change, where it rises before it can fall.
        """
        start, direction, before = np.array(change.array_r), np.array(step.array_r), self._accepted

        def slope_at(length: float) -> tuple[float, float]:
            trial = self._trial_at(start - length * direction)
            return self._space.dot(direction, trial.reduced), trial.norm

        descent, length = self._space.dot(direction, before.reduced), 1.0
        low, high = (0.0, descent), (1.0, math.nan)
        for attempt in range(_SEARCHES):
            slope, norm = slope_at(length)
            if descent <= 0:
                if norm < before.norm:
                    break
                slope = math.nan
            elif norm <= 0.5 * before.norm or abs(slope) <= 0.3 * descent or (attempt == 0 and slope > 0):
                break
            low, high = ((length, slope), high) if slope > 0 else (low, (length, slope))
            share = low[1] / (low[1] - high[1]) if math.isfinite(high[1]) else 0.25
            length = low[0] + min(max(share, 0.1), 0.9) * (high[0] - low[0])
        step.array[:] = length * direction
        return True

    def destroy(self) -> None:
        for own in (self._snes, self._solver, self._change, self._residual):
            if own is not None:
                own.destroy()
