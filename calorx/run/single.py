"""One run on one mesh."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from time import monotonic
from typing import Any

from calorx.arrays import Floats
from calorx.discrete.equations import Equations
from calorx.discrete.space import Space
from calorx.errors import CalorxError, SolveError
from calorx.launch import shared
from calorx.output.folder import Folder
from calorx.parallel import Comm, all_ranks_leave, together
from calorx.problem.problem import Problem
from calorx.results.result import Result
from calorx.run.distribution import Shared
from calorx.run.observer import Observer
from calorx.run.resuming import Resumption
from calorx.run.transcript import Transcript
from calorx.solvers.choice import NotConverged
from calorx.solvers.marching import Instant, march
from calorx.solvers.stepper import State, Stepper


@dataclass
class Job:
    """What stays the same over the meshes of an adaptive run. `folder` and `resumed` are given on rank 0 alone."""

    comm: Comm
    problem: Problem
    observer: Observer
    folder: Folder | None = None
    resumed: Resumption | None = None
    cycles: list[dict[str, Any]] = field(default_factory=list)
    began: float = field(default_factory=monotonic)


class Run:
    """Close it on all ranks together."""

    def __init__(self, job: Job, laid: Shared) -> None:
        self._job, self._laid, self.space = job, laid, Space(job.comm, laid.part)

    def __enter__(self) -> "Run":
        try:
            self.stepper = Stepper(Equations(self._job.problem, self._laid.part, self.space))
        except BaseException as error:
            self.__exit__(None, error)
            raise
        return self

    def __exit__(self, _kind: object, error: BaseException | None, *_: object) -> None:
        if all_ranks_leave(self.space.comm, error):
            self.space.close()

    def _check(self, temperature: Floats, time: float, *, reached: bool = True) -> None:
        if self._laid.watch.follows_states:
            local = self.space.with_ghosts(temperature)
            with together(self.space.comm):
                self._laid.watch.check_state(local, time, reached=reached)

    def _first_state(self) -> State:
        start, initial, impose = self._job.problem.start, self._laid.initial, self.stepper.equations.constraints.impose
        if initial is not None:
            return self.stepper.given(initial[: self.space.owned], start)
        guess = self.stepper.steady_guess(start)
        if self.stepper.equations.constraints.groups:
            self._check(impose(guess, start), start, reached=False)
        state = self.stepper.steady(guess, start)
        self._check(state.temperature, start)
        return state

    def instants(self, resumed: Instant | None = None) -> Iterator[Instant]:
        """Every instant of the run, or those after `resumed`."""
        try:
            first = resumed or Instant(self._first_state())
            if resumed is None:
                yield first
            for instant in march(self.stepper, first.state, first.stride or 0):
                self._check(instant.state.temperature, instant.state.time)
                yield instant
        except NotConverged as error:
            raise shared(
                SolveError(
                    f"{error.message}. Check that the laws hold at the temperatures to expect "
                    "and that a solution exists; smooth a steep table, or raise solver.max_iterations."
                )
            ) from None

    def _resumed(self) -> Instant | None:
        resumed, comm = self._job.resumed, self._job.comm
        known = comm.bcast(
            resumed and (resumed.layout, resumed.row, resumed.checkpoint.stride, resumed.checkpoint.statistics)
        )
        if known is None:
            return None
        layout, row, stride, statistics = known
        numbers = comm.gather(self._laid.part.numbers[: self.space.owned])
        temperature = comm.scatter(resumed and numbers and [resumed.checkpoint.temperature[own] for own in numbers])
        order = [layout.groups.index(group) for group in self.stepper.groups]
        vars(self.stepper.statistics).update(statistics)
        flows, energies = row[layout.inflows][order], row[layout.energies][order]
        return Instant(
            State(float(row[0]), temperature, flows, energies, row[layout.STORED], row[layout.STORING]), stride
        )

    def record(self) -> Result | None:
        """Run to the end, recording. Gives rank 0 the result."""
        job = self._job
        resumed = self._resumed()
        transcript = Transcript(self._laid, self.stepper, job.observer, job.folder, job.resumed, job.cycles)
        if resumed:
            transcript.resume_from(resumed.state)
        try:
            for instant in self.instants(resumed):
                transcript.add(instant)
        except CalorxError as error:
            if all_ranks_leave(job.comm, error):
                # The first error is the one to tell, even if the disk is too full for a checkpoint.
                with suppress(CalorxError):
                    transcript.finish(job.began, error)
            raise
        return transcript.finish(job.began)
