"""The method in use and its tolerance, when to give it up, and the count of the work done."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from calorx.discrete.coarsening import from_vertices
from calorx.discrete.equations import Equations
from calorx.errors import InputError, SolveError
from calorx.launch import shared
from calorx.petsc import PETSc
from calorx.solvers.methods import SUBSTITUTION_COST, Method, Traits, ladder, shape_linear_solver
from calorx.solvers.options import user_options

# The capacity keeps a step's matrix better conditioned, so a larger residual leaves as small an error.
_STEADY_TOLERANCE, _STEP_TOLERANCE = 1e-8, 1e-7
# With a direct solver, or up to this many nodes, the last digits cost little.
_TIGHT_TOLERANCE, _TIGHT_UP_TO = 1e-10, 20_000


class NotConverged(SolveError):
    """A solve failed in a way that a shorter step may cure."""


@dataclass
class Statistics:
    method: str = ""
    nonlinear: bool = False
    matrices: int = 0
    linear_solves: int = 0
    linear_iterations: int = 0
    newton_iterations: int = 0
    cut_steps: int = 0
    rejected_steps: int = 0
    forced_steps: int = 0
    abandoned_methods: list[str] = field(default_factory=list)

    def warnings(self) -> Iterator[str]:
        if self.forced_steps:
            yield (
                f"{self.forced_steps} steps missed the tolerance even at the shortest length, as happens at a jump in "
                "the data. Ramp the jump over a short time, or use theta = 1."
            )


class Choice:
    """The method in use, shared by the linear solvers of the steady state, or by those of the steps."""

    def __init__(self, equations: Equations, statistics: Statistics, *, steady: bool) -> None:
        settings, space = equations.problem.solver, equations.space
        self.space, self.part, self.statistics, self._equations = space, equations.part, statistics, equations
        self.user, self.unproven = user_options(settings.petsc), list(settings.petsc)
        self.symmetric = equations.is_symmetric
        is_linear, time = equations.is_linear(not steady), equations.problem.time
        self._traits = traits = Traits(
            space.size,
            equations.part.dimension,
            int(space.largest(np.array([block.kind.order for block in equations.part.blocks.values()], dtype=float))),
            space.comm.size,
            self.symmetric,
            steady,
            is_linear,
            is_linear and (steady or time is None or time.end is None),
            shape_linear_solver(self.user),
        )
        self._methods = ladder(traits, settings.method, self.user)
        iterative = _STEADY_TOLERANCE if steady else _STEP_TOLERANCE
        self.tolerance = settings.tolerance or (
            _TIGHT_TOLERANCE if self.method.is_direct or space.size <= _TIGHT_UP_TO else iterative
        )
        statistics.method = self.method.name

    @property
    def method(self) -> Method:
        return self._methods[0]

    @cached_property
    def from_vertices(self) -> Any:
        return from_vertices(self.part, self.space, self._equations.constraints.held)

    def move_on(self) -> bool:
        if len(self._methods) == 1:
            return False
        self.statistics.abandoned_methods.append(self._methods.pop(0).name)
        self.statistics.method = self.method.name
        return True

    def weigh(self, last: int, in_all: int) -> None:
        """Turn to factorising once the iterations with one matrix have cost half as much, and are still many."""
        cost, factorising = self.method.cost, next((own for own in self._methods if own.is_affordable), None)
        is_dear = cost * last > 2 * SUBSTITUTION_COST and cost * in_all > self._traits.factorisation_cost / 2
        if is_dear and factorising and not self._traits.steady and not self.method.is_direct:
            del self._methods[1 : self._methods.index(factorising)]
            self.move_on()

    @contextmanager
    def blaming_options(self) -> Iterator[None]:
        """With options of the user's in play, an error of PETSc's is one in those options."""
        try:
            yield
        except PETSc.Error as error:
            if not self.user:
                raise
            reason = next((line for line in reversed(str(error).splitlines()) if "() at " not in line), "")
            message = (
                f"PETSc refused the options {self.user}: {reason.partition('] ')[2].strip()}. Correct or remove them."
            )
            raise shared(InputError(message, ("solver", "petsc"))) from None
