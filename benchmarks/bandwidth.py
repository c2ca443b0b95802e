"""Where the time goes, and how near the iterations come to what the memory can deliver."""

import cProfile
import pstats
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from harness import BIN, HERE, mesh, side_by_side, table

import calorx as cx


def _quickest(work: Callable[[], Any]) -> float:
    times = []
    for _ in range(20):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return min(times)


def _problem(name: str) -> cx.Problem:
    return cx.read_case(HERE / f"cases/{name}.toml", {"mesh.file": str(mesh("block"))})


def stages(repeats: int) -> None:
    start_up = side_by_side(
        {"": [BIN / "python", "-c", "import gc; gc.disable(); import calorx.cli.run, os; os._exit(0)"]}, repeats
    )[""]
    rows = []
    for name in ("steady", "linear", "nonlinear"):
        cx.solve(problem := _problem(name))
        with cProfile.Profile() as profile:
            cx.solve(problem)
        calls = pstats.Stats(profile).stats  # type: ignore[attr-defined]
        whole, own = (
            {f"{Path(file).stem}.{function}": times[at] for (file, _, function), times in calls.items()}
            for at in (3, 2)
        )
        reading, products = (
            whole["preparation.prepared_mesh"],
            whole.get("space.applied", 0.0)
            + sum(whole.get(f"projection.{function}", 0.0) for function in ("guess", "learn")),
        )
        parts = [
            reading,
            whole["distribution.distribute"] - reading,
            whole["loops.assemble"] + whole["pattern.find_pattern"],
            own.get("linear.solve", 0.0) + own.get("newton._run", 0.0),
            products,
        ]
        rows.append([name, start_up.seconds, *parts, whole["solving.solve"] - sum(parts)])
    table(
        "Seconds by stage",
        [
            "problem",
            "start Python and import",
            "read",
            "check and order",
            "assemble",
            "KSP",
            "products and projection",
            "the rest",
        ],
        rows,
    )


def bandwidth(repeats: int) -> None:
    stream = np.ones(2**25)
    rate = stream.nbytes / _quickest(lambda: stream @ stream)
    with cx.Discretisation(_problem("linear")) as block:
        matrix, vector = block.conduction_matrix(), block.vector(1)
        product, cells = vector.duplicate(), len(cx.read_mesh(mesh("block")).cells["TETRA4"])
        moved = 12 * matrix.getInfo()["nz_used"] + 20 * vector.size
        rows: list[Any] = [["a product with the matrix", moved, _quickest(lambda: matrix.mult(vector, product))]]
    with cx.Discretisation(_problem("nonlinear")) as block:
        vector = block.vector(20)
        rows.append(["a nonlinear residual", 16 * cells + 48 * vector.size, _quickest(lambda: block.residual(vector))])
    headings = ["operation", "MB moved", "ms", "floor, ms", "times the floor"]
    table(
        f"One core reads {rate / 1e9:.1f} GB/s",
        headings,
        [[name, size / 1e6, 1e3 * took, 1e3 * size / rate, took * rate / size] for name, size, took in rows],
    )
