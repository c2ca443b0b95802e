"""Compiles the forms that most studies need, by solving a small problem of each kind on each cell type."""

from itertools import product

import calorx as cx
from calorx.meshes.generators import box

_PLANE = ("TRIA3", "TRIA6", "QUAD4", "QUAD8", "QUAD9")
_SOLID = ("TETRA4", "TETRA10", "PENTA6", "PENTA15", "HEXA8", "HEXA20")
_LAWS: list[float | cx.Table] = [1, cx.Table(T=[0, 100], values=[1, 2])]
_LOADS = [
    cx.Exchange(on="left", h=1, ambient=50),
    cx.Radiation(on="top", emissivity=0.5, ambient=20),
    cx.Flux(on="right", value=1),
    cx.Source(value=1),
]

for cell_type, geometry in [*product(_PLANE, ("plane", "axisymmetric")), *product(_SOLID, ["3d"])]:
    mesh = box((1, 1, 1), (1, 1, 1), cell_type)
    for law, mass in product(_LAWS, ("consistent", "lumped")):
        if mass == "consistent" or cell_type not in ("QUAD8", "PENTA15", "HEXA20"):
            material = cx.Material(conductivity=law, heat_capacity=law)
            time = cx.Transient(initial=20, steps=[(1, 1)], mass=mass)
            cx.solve(cx.Problem(mesh=mesh, geometry=geometry, materials=[material], loads=_LOADS, time=time))

# The iterative solver has routines of its own.
iterative = cx.Solver(method="iterative")
cx.solve(cx.Problem(mesh=mesh, materials=[cx.Material(conductivity=1)], loads=_LOADS, solver=iterative))
