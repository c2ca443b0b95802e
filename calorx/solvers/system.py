"""The equations of one step, or of the steady state, and when they count as solved."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from calorx.arrays import Floats
from calorx.discrete.equations import Balance, Equations, clock_at

_ROUND_OFF = 8 * np.finfo(float).eps


@dataclass(frozen=True)
class Trial:
    """A temperature and how well it solves a system.

    `residual` is the heat out of balance at every node and `reduced` its part at the free ones, of norm `norm`.
    `flowing` is the norm of the heat that is conducted or stored, and `held` that of what the residual subtracts.
    """

    temperature: Floats
    balance: Balance
    residual: Floats
    reduced: Floats
    norm: float
    flowing: float
    held: float


class System:
    """rate (stored - stored before) + theta outflow + known = 0 at `time`. With rate 0, a steady state."""

    def __init__(
        self,
        equations: Equations,
        time: float,
        *,
        rate: float = 0,
        theta: float = 1,
        stored_before: Floats | float = 0,
        known: Floats | float = 0,
    ) -> None:
        self.equations, self.time, self.rate, self.theta = equations, time, rate, theta
        self._stored_before, self._known, self.clock = stored_before, known, clock_at(time)

    def trial(self, temperature: Floats) -> Trial:
        balance = self.equations.balance(temperature, self.clock, storing=self.rate > 0)
        with np.errstate(all="ignore"):
            residual, stores = self.theta * balance.outflow, 0.0
            residual += self._known
            # At the start of a step, nothing has been stored yet.
            if balance.stored is not self._stored_before:
                storing = balance.stored - self._stored_before
                storing *= self.rate
                residual += storing
                stores = float(storing @ storing)
            reduced = self.equations.constraints.reduce(residual)
            squares = [reduced @ reduced, stores, *balance.squares]
            norm, stores, conducts, stored = np.sqrt(self.equations.space.total(squares)).tolist()
        return Trial(temperature, balance, residual, reduced, norm, stores + conducts, self.rate * stored)

    def tangent(self, temperature: Floats) -> Any:
        whole = self.equations.tangent(temperature, self.clock, stored=self.rate, outflow=self.theta)
        return self.equations.constraints.reduced_matrix(whole)

    def round_off(self, trial: Trial, diagonal_norm: float) -> float:
        """The least residual that double precision can tell from zero."""
        problem = self.equations.problem
        level = self.equations.space.largest(trial.temperature) - (problem.absolute_zero if problem.radiates else 0)
        return float(_ROUND_OFF * (diagonal_norm * level + trial.held))
