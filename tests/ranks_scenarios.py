"""Solves problems that stress the partition, and saves the answers: ranks_scenarios.py FILE."""

import sys

import numpy as np
from mpi4py import MPI
from support import cold, grid, hot, joined, steady, transient

import calorx as cx
from calorx.discrete import loops
from calorx.solvers import methods

LATTICE = [cx.Probe(name=f"{x} {y}", at=(x, y)) for x in np.linspace(0, 1, 7) for y in (0, 1 / 3, 0.5)]
STEPS = {"initial": 20, "steps": [(0.2, 3)]}
NONLINEAR = {"conductivity": "1 + T/100", "heat_capacity": "1 + T/50"}
TWO_BODIES = joined(a=grid("QUAD4", (3, 4)), b=grid("TRIA3", (4, 3), origin=(1, 0)))
TIGHT = cx.Solver(method="iterative", tolerance=1e-12)

PROBLEMS = {
    "probes on every boundary": transient(
        grid("QUAD4", 6),
        hot("left", "100*y"),
        cx.Radiation(on="top", emissivity=1, ambient=0),
        time=STEPS,
        material=NONLINEAR,
        probes=LATTICE,
    ),
    "a rank with nothing": transient(
        grid("SEG2", 1), hot(), cx.Exchange(on="right", h=2, ambient=0), time=STEPS, material=NONLINEAR
    ),
    "blocks missing on some ranks": steady(
        TWO_BODIES,
        hot("a_left"),
        cold("b_right"),
        cx.Source(on="b_body", value="9*y"),
        cx.Contact(between=["a_right", "b_left"], h="3 + T/100"),
    ),
    "relations across ranks": transient(
        grid("TRIA6", 4),
        cx.Periodic(between=["left", "right"], value="t"),
        hot("bottom", "20 + x*t"),
        cx.Relation(terms=[((0.25, 0.5), 1), ((0.75, 1), -2)], value=3),
        time=STEPS | {"mass": "lumped"},
    ),
    "iterative": transient(grid("TETRA4", 5), hot(), cx.Source(value="50*z"), time=STEPS, solver=TIGHT),
    "iterative and nonlinear": transient(
        grid("HEXA8", 5), hot(), cx.Tie(on="right"), time=STEPS, material=NONLINEAR, solver=TIGHT
    ),
    "aggregates": steady(grid("TETRA4", 7), hot(), cx.Tie(on="right"), cx.Source(value="50*z"), solver=TIGHT),
    "aggregates with a contact": steady(
        TWO_BODIES,
        hot("a_left"),
        cold("b_right"),
        cx.Contact(between=["a_right", "b_left"], h="3 + T/99"),
        solver=TIGHT,
    ),
    "aggregates of one node": steady(grid("SEG2", 1), hot(), cx.Source(value=5), solver=TIGHT),
    "error control": transient(grid("QUAD4", 4), hot("left", "100*t"), time={"initial": 0, "end": 1, "tolerance": 1}),
    "adaptive": steady(grid("TRIA3", 3), cold("left"), cx.Source(value="exp(5*x*y)"), adapt=cx.Adapt(cycles=2)),
    "fields": steady(
        grid("QUAD4", 4), cold(), cx.Source(value=cx.Field(np.arange(25.0))), conductivity=lambda x: 1 + x
    ),
}


def answers():
    found = {}
    for name, problem in PROBLEMS.items():
        result = cx.solve(problem)
        probes = [np.column_stack(result.history(probe.name)).ravel() for probe in problem.probes]
        flows = [*result.heat_flow().values(), result.summary["balance"]["stored"]]
        found[name] = np.concatenate(
            [result.temperature(), result.flux().ravel(), result.error_indicator().absolute, flows, *probes]
        )
    with cx.Discretisation(PROBLEMS["relations across ranks"]) as body:
        matrix = body.tangent(None, residual=1, enthalpy=5)
        found["separate calls"] = body.values(body.factorise(matrix).solve(body.vector("x + y"), time=2))
    thin = cx.solve(steady(grid("HEXA8", 24, (1, 1, 0.01)), hot(), cx.Source(value="90*y"))).summary["solver"]
    found["methods abandoned on thin cells"] = np.array(len(thin["abandoned_methods"]))
    methods._MULTIGRID_FROM = 0
    for name, mesh in {"multigrid": grid("TETRA10", 4), "multigrid on two vertices": grid("SEG3", 1)}.items():
        found[name] = cx.solve(steady(mesh, hot(), cx.Source(value="50*x"), solver=TIGHT)).temperature()
    loops.BATCHED_FROM = 0
    found["batched"] = cx.solve(PROBLEMS["iterative"]).temperature()
    return found


if __name__ == "__main__":
    # Every rank holds the answers; the last one is the furthest from the mesh.
    own = answers()
    if MPI.COMM_WORLD.rank == MPI.COMM_WORLD.size - 1:
        np.savez(sys.argv[1], **own)
