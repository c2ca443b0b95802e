"""The steady state and single steps of the theta scheme, with the heat balance of each."""

from dataclasses import dataclass

import numpy as np

from calorx.arrays import Floats
from calorx.discrete.equations import Balance, Equations, clock_at
from calorx.launch import shared
from calorx.solvers.choice import Choice, NotConverged, Statistics
from calorx.solvers.linear_driver import LinearDriver
from calorx.solvers.newton import NewtonDriver
from calorx.solvers.starting import uniform_guess
from calorx.solvers.system import System, Trial

# A step that fails is halved, at most this many times over.
MAX_CUTS = 12


@dataclass(frozen=True)
class State:
    """The solution at one instant. `inflows` and `energies` (since the start) are by the stepper's groups.

    `stored` is the heat stored since the start, and `storing` its rate over the last step.
    """

    time: float
    temperature: Floats
    inflows: Floats
    energies: Floats
    stored: float = 0
    storing: float = 0
    balance: Balance | None = None


class Stepper:
    def __init__(self, equations: Equations) -> None:
        self.equations, self.space, self.statistics = equations, equations.space, Statistics()
        problem = equations.problem
        self._driver: tuple[bool, LinearDriver | NewtonDriver] | None = None
        self._is_linear = {storing: equations.is_linear(storing) for storing in (False, True)}
        self.statistics.nonlinear = not self._is_linear[problem.steps_in_time]
        patches = equations.load_groups + equations.constraints.groups
        self.groups = list(dict.fromkeys(patches))
        self._group_of = np.array([self.groups.index(group) for group in patches], dtype=int)
        self._reactions = equations.constraints.reactions
        self._theta = problem.time.theta if problem.time else 1.0

    def _driver_for(self, *, storing: bool) -> LinearDriver | NewtonDriver:
        """That of a steady start gives way to that of the steps."""
        if self._driver is None or self._driver[0] != storing:
            if self._driver is not None:
                self._driver[1].destroy()
            problem, choice = self.equations.problem, Choice(self.equations, self.statistics, steady=not storing)
            # Error control steps with two lengths at once, and often returns to the next.
            kept = 3 if problem.time and problem.time.end is not None else 1
            driver = (
                LinearDriver(choice, kept=kept)
                if self._is_linear[storing]
                else NewtonDriver(choice, problem.solver.max_iterations)
            )
            self._driver = storing, self.space.keep(driver)
        return self._driver[1]

    def _solve(self, system: System, guess: Floats) -> Trial:
        driver = self._driver_for(storing=system.rate > 0)
        return driver.solve(system, self.equations.constraints.impose(guess, system.time))

    def _inflows(self, loads: Floats, reactions: Floats) -> Floats:
        """This rank's share, by group."""
        through = np.r_[loads, reactions]
        return np.bincount(self._group_of, through, len(self.groups)).astype(float)

    def given(self, temperature: Floats, time: float) -> State:
        """A state that is taken as it is."""
        balance = self.equations.balance(temperature, clock_at(time), storing=self.equations.problem.steps_in_time)
        inflows = self.space.total(self._inflows(balance.inflows, self._reactions(balance.outflow)))
        return State(time, temperature, inflows, 0 * inflows, balance=balance)

    def steady_guess(self, time: float) -> Floats:
        return uniform_guess(self.equations, time, self._is_linear[False])

    def steady(self, guess: Floats, time: float) -> State:
        system = System(self.equations, time)
        try:
            trial = self._solve(system, guess)
        except NotConverged:
            if self._is_linear[False]:
                raise
            trial = self._by_continuation(system, guess)
        inflows = self.space.total(self._inflows(trial.balance.inflows, self._reactions(trial.residual)))
        return State(time, trial.temperature, inflows, 0 * inflows)

    def _by_continuation(self, system: System, guess: Floats) -> Trial:
        """Take away the guess's imbalance a share at a time, each from the last one's answer."""
        trial = system.trial(self.equations.constraints.impose(guess, system.time))
        imbalance, left, share = trial.residual, 1.0, 0.25
        while left > 0:
            try:
                eased = System(self.equations, system.time, known=-max(left - share, 0) * imbalance)
                trial, left, share = self._solve(eased, trial.temperature), left - share, 2 * share
            except NotConverged:
                self.statistics.cut_steps += 1
                if (share := share / 4) < 2.0**-MAX_CUTS or self.statistics.cut_steps > 4 * MAX_CUTS:
                    raise
        return trial

    def step(self, state: State, time: float) -> State:
        """One step to `time`."""
        equations, theta, length = self.equations, self._theta, time - state.time
        old = state.balance
        if old is None or equations.reads_step_end:
            old = equations.balance(state.temperature, clock_at(state.time, time), storing=True)
        system = System(
            equations, time, rate=1 / length, theta=theta, stored_before=old.stored, known=(1 - theta) * old.outflow
        )
        trial = self._solve(system, state.temperature)
        new = trial.balance
        gained = new.stored - old.stored
        now = self._inflows(new.inflows, self._reactions(gained) / length + self._reactions(new.outflow))
        mean = self._inflows(theta * new.inflows + (1 - theta) * old.inflows, self._reactions(trial.residual))
        totals = self.space.total(np.r_[now, mean, gained.sum()])
        inflows, energies = totals[: len(now)], state.energies + length * totals[len(now) : -1]
        return State(time, trial.temperature, inflows, energies, state.stored + totals[-1], totals[-1] / length, new)

    def advance(self, state: State, time: float) -> State:
        """To `time` in one step, or in shorter ones where that fails."""
        parts, left = 1, 1
        start, end = state.time, time
        while left:
            try:
                state = self.step(state, end - (end - start) * (left - 1) / parts)
                left -= 1
                if left % 2 == 0 and parts > 1:
                    parts, left = parts // 2, left // 2
            except NotConverged as error:
                self.statistics.cut_steps += 1
                if parts == 2**MAX_CUTS or self._is_linear[True]:
                    cut = f", even with the step cut to 1/{parts}" * (parts > 1)
                    raise shared(NotConverged(f"{error.message}, in the step from t = {state.time:g}{cut}")) from None
                parts, left = 2 * parts, 2 * left
        return state
