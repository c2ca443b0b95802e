"""More ranks, more nodes, and harder problems."""

import shlex
import sys
import time
from typing import Any

import numpy as np
from harness import BIN, HERE, WORK, mesh, on_block, side_by_side, summary, table, timed

import calorx as cx
from calorx.model.model import Model
from calorx.model.parts import Part, Partition

_WITH_PEAK = (
    "import os, resource, sys; from calorx.cli.main import main; status = main(); "
    "peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024; "
    "os.write(1, f'{os.getenv('PMI_RANK')} {peak}\\n'.encode()); sys.exit(status)"
)


def _on_ranks(count: int, command: list[Any]) -> list[Any]:
    return [BIN / "mpirun", "-n", count, sys.executable, "-c", _WITH_PEAK, *command[1:]]


def ranks(repeats: int) -> None:
    rows = []
    for problem in ("linear", "nonlinear"):
        serial = on_block(problem, "block")
        timed(serial)
        # Two serial runs at once show what this machine's two cores can give.
        pair = " & ".join(shlex.join(map(str, on_block(problem, "block", output=own))) for own in "ab")
        commands = {"1": serial, "2": _on_ranks(2, serial), "pair": ["sh", "-c", f"{pair}; wait"]}
        one, two, both = side_by_side(commands, repeats, {"2": 2, "pair": 2}).values()
        peaks = dict(map(str.split, two.printed.splitlines()))
        rows.append(
            [
                problem,
                one.seconds,
                two.seconds,
                one.seconds / two.seconds,
                2 * one.seconds / both.seconds,
                one.peak_mib,
                100 * float(peaks["1"]) / one.peak_mib,
            ]
        )
    times = ["1 rank, s", "2 ranks, s", "times faster", "gain from two serial runs at once"]
    table("Two ranks", ["problem", *times, "serial, MiB", "rank 1, % of serial"], rows)


def _parts(model: Model, count: int) -> list[Part]:
    partition = Partition(model, count)
    return [partition.part(rank) for rank in range(count)]


def cutting(repeats: int) -> None:
    """What rank 0 spends alone on cutting the large mesh, and the parts that it makes."""
    model, rows = Model(cx.read_case(HERE / "cases/steady.toml", {"mesh.file": str(mesh("large"))})), []
    for count in (1, 16, 256):
        began = time.perf_counter()
        parts = _parts(model, count)
        halo = max(len(part.ghosts) for part in parts)
        rows.append([count, parts[0].owned, time.perf_counter() - began, 100 * halo / parts[0].owned])
    table("Cutting 1.2 million nodes", ["ranks", "nodes each", "s", "largest halo, % of nodes"], rows)


def halos(repeats: int) -> None:
    """Counts, which do not depend on how many cores this machine has."""
    model, rows = Model(cx.read_case(HERE / "cases/steady.toml", {"mesh.file": str(mesh("block"))})), []
    for count in (1, 2, 4, 8):
        parts = _parts(model, count)
        cells = max(len(part.blocks["TETRA4"].ids) for part in parts)
        iterations = []
        for problem in (on_block("steady", "block"), on_block("linear", "block", "time.steps=[{until=20,count=10}]")):
            timed(_on_ranks(count, problem), cores=count)
            iterations.append(summary()["solver"]["linear_iterations"])
        halo = max(len(part.ghosts) for part in parts)
        rows.append(
            [
                count,
                parts[0].owned,
                cells,
                100 * (count * cells / len(model.body.cells) - 1),
                halo,
                100 * halo / parts[0].owned,
                *iterations,
            ]
        )
    headings = [
        "ranks",
        "nodes each",
        "most cells",
        "over an even share, %",
        "largest halo",
        "halo, % of nodes",
        "steady iterations",
        "iterations in 10 steps",
    ]
    table("Per-rank work", headings, rows)


def large(repeats: int) -> None:
    commands = {name: on_block("steady", name, output=name) for name in ("block", "large")}
    timed(commands["block"])
    timings = side_by_side(commands, repeats)
    rows = [
        [summary(name)["nodes"], own.seconds, own.seconds / timings["block"].seconds, own.peak_mib]
        for name, own in timings.items()
    ]
    table("Size, steady", ["nodes", "s", "times the smaller", "MiB"], rows)


def _thin_block() -> str:
    """The block squashed 100 times along its bore."""
    import h5py

    from calorx.meshes.formats.med_writer import MedWriter

    block = cx.read_mesh(mesh("block"))
    with h5py.File(WORK / "thin.med", "w") as file:
        MedWriter(file, cx.Mesh(block.nodes * np.array([1, 1, 0.01]), block.cells, block.cell_groups))
    return str(WORK / "thin.med")


def hard(repeats: int) -> None:
    """One run each, after a steady state and a step that compile the forms."""
    variants = {
        "as it is": [],
        "islands 10,000 times as conductive": [
            "material.0.conductivity=2e5 if sin(90*x)*sin(90*y)*sin(90*z) > 0.2 else 20"
        ],
        "cells 100 times as wide as thick": [f"mesh.file={_thin_block()}", "probe=[]"],
    }
    for settings in list(variants.values())[:2]:
        timed(on_block("steady", "block", *settings))
        timed(on_block("linear", "block", "time.steps=[{until=2,count=1}]", *settings))
    rows = []
    for problem in ("steady", "linear"):
        for name, settings in variants.items():
            seconds, solver = timed(on_block(problem, "block", *settings)).seconds, summary()["solver"]
            rows.append(
                [
                    f"{problem}, {name}",
                    seconds,
                    ", then ".join([*solver["abandoned_methods"], solver["method"]]),
                    solver["linear_iterations"],
                ]
            )
    table("Hard problems", ["problem", "s", "method", "iterations"], rows)
