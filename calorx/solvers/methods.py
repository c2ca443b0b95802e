"""Which linear solver to use, as PETSc options, and what to try next when it stalls."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

# Up to these node counts, by dimension, factorising is quicker than iterating: once, or at every Newton iteration.
_DIRECT_UP_TO = {1: 10**9, 2: 100_000, 3: 6_000}
_NEWTON_DIRECT_UP_TO = {1: 10**9, 2: 30_000, 3: 1_500}
# Up to these, PETSc's own factorisation beats MUMPS, whose every call has an overhead.
_NATIVE_UP_TO = {1: 10**9, 2: 20_000, 3: 2_000}
# From this node count, multigrid repays its set-up in a single steady solve.
_MULTIGRID_FROM = 50_000
# Up to this node count, the aggregates are few enough to factorise.
_AGGREGATES_UP_TO = 4_000_000
# Up to these, a factorisation fits in about 3 GiB, and is the quickest way out of a hard problem.
_AFFORDABLE_UP_TO = {1: 0, 2: 2_000_000, 3: 250_000}
# A solve with the factors costs about as much as this many iterations with ICC.
SUBSTITUTION_COST = 35
# PETSc takes a pivot below 2e-14 for zero, whatever the units.
_ANY_UNITS = 1e-300
# With the shift, a zero on the diagonal makes the method give way. Without it, PETSc raises and cannot tidy up.
_SWEEPS = {"mg_levels_pc_type": "sor", "mg_levels_pc_sor_diagonal_shift": _ANY_UNITS}


class Method(NamedTuple):
    """`cost` is that of an iteration, counted in iterations with ICC. An affordable one may be taken early."""

    name: str
    options: dict[str, Any]
    is_direct: bool = False
    is_affordable: bool = False
    coarse_level: Literal["vertices", "aggregates"] | None = None
    cost: float = 1
    uses_shells: bool = False


@dataclass(frozen=True)
class Traits:
    """What the choice depends on."""

    size: int
    dimension: int
    order: int
    ranks: int
    symmetric: bool
    steady: bool
    linear: bool
    keeps_matrix: bool
    has_options: bool

    @property
    def factorisation_cost(self) -> float:
        """In iterations with ICC, as measured with MUMPS and scaled as nested dissection does."""
        return self.size / 50 if self.dimension == 3 else 2 * math.sqrt(self.size)


def _direct(traits: Traits, *, pivoting: bool = False) -> Method:
    name = "Cholesky" if traits.symmetric and not pivoting else "LU"
    options: dict[str, Any] = {"ksp_type": "preonly", "pc_type": name.lower()}
    if traits.size <= _NATIVE_UP_TO[traits.dimension] and traits.ranks == 1 and not pivoting:
        return Method(name, options | {"pc_factor_mat_ordering_type": "nd", "pc_factor_zeropivot": _ANY_UNITS}, True)
    return Method(f"{name} by MUMPS", options | {"pc_factor_mat_solver_type": "mumps", "mat_mumps_icntl_14": 100}, True)


def _krylov(traits: Traits, preconditioner: str, iterations: int, options: dict[str, Any]) -> Method:
    name, own = ("CG", {}) if traits.symmetric else ("GMRES", {"ksp_pc_side": "right"})
    shared = {"ksp_type": name.lower(), "ksp_norm_type": "unpreconditioned", "ksp_max_it": iterations}
    return Method(f"{name} with {preconditioner}", shared | own | options)


def _petsc_incomplete(traits: Traits) -> Method:
    """For users who set options, which may be meant for PETSc's factors."""
    kind = "icc" if traits.symmetric else "ilu"
    inner = {"pc_type": kind, "pc_factor_zeropivot": _ANY_UNITS, "pc_factor_shift_type": "positive_definite"}
    options = inner if traits.ranks == 1 else {"pc_type": "bjacobi", **_within("sub_", inner)}
    return _krylov(traits, kind.upper(), 250, options)


def _incomplete(traits: Traits, iterations: int, addition: str = "", options: dict[str, Any] | None = None) -> Method:
    # The flexible form saves one application of the factors in each solve.
    name, krylov = ("ICC", {}) if traits.symmetric else ("ILU", {"ksp_type": "fgmres"})
    return _krylov(traits, name + addition, iterations, krylov | (options or {}))._replace(uses_shells=True)


def _within(prefix: str, options: dict[str, Any]) -> dict[str, Any]:
    return {prefix + key: own for key, own in options.items() if not key.startswith("ksp_")}


def _two_levels(coarse: dict[str, Any]) -> dict[str, Any]:
    """A correction on all nodes, added to one on a coarse level."""
    return {
        "pc_type": "mg",
        "pc_mg_levels": 2,
        "pc_mg_type": "additive",
        "pc_mg_galerkin": "pmat",
        "pc_use_amat": False,
        "mg_levels_ksp_type": "preonly",
        **_within("mg_coarse_", coarse),
    }


def _with_aggregates(traits: Traits) -> Method:
    """They supply the slow modes that incomplete factors miss, such as the level of a conductive island."""
    # There is about one aggregate for ten nodes at the most.
    coarse = _direct(replace(traits, size=traits.size // 10)).options
    return _incomplete(traits, 200, " and aggregates", _two_levels(coarse))._replace(
        coarse_level="aggregates", cost=1.3
    )


def _multigrid(traits: Traits, *, by_strength: bool) -> Method:
    """Aggregates two nodes wide are the quickest; those that follow strong couplings suit thin cells and contrasts."""
    options = {
        "pc_type": "gamg",
        "pc_gamg_aggressive_square_graph": False,
        "pc_gamg_graph_symmetrize": by_strength,
        "mg_levels_ksp_type": "richardson",
        "mg_levels_ksp_max_it": 1,
        **_SWEEPS,
        "mg_coarse_sub_pc_factor_zeropivot": _ANY_UNITS,
    }
    if by_strength:
        strong = {"pc_gamg_threshold": 0.08, "pc_gamg_threshold_scale": 0.5, "pc_gamg_aggressive_coarsening": 0}
        return _krylov(traits, "GAMG by strength", 600, options | strong)._replace(cost=16)
    return _krylov(traits, "GAMG", 100, options)._replace(cost=5)


def _through_first_order(traits: Traits) -> Method:
    """For second-order cells: a sweep on all nodes, added to multigrid on the vertices. It halves the time."""
    options = _two_levels(_multigrid(traits, by_strength=False).options) | _SWEEPS
    return _krylov(traits, "GAMG on the vertices", 150, options)._replace(coarse_level="vertices", cost=4)


def _iterative(traits: Traits, *, may_factorise: bool) -> list[Method]:
    multigrid = _through_first_order(traits) if traits.order == 2 else _multigrid(traits, by_strength=False)
    is_large_and_steady = traits.steady and traits.size >= _MULTIGRID_FROM
    if traits.has_options:
        return [multigrid if is_large_and_steady else _petsc_incomplete(traits)]
    methods = [_with_aggregates(traits), multigrid] if traits.size <= _AGGREGATES_UP_TO else [multigrid]
    if is_large_and_steady and traits.order == 2:
        # It is as quick there, in two thirds of the memory.
        methods.reverse()
    if not traits.steady:
        # A step's capacity damps the slow modes, so the factors alone may do.
        methods.insert(0, _incomplete(traits, 40))
    if may_factorise and traits.keeps_matrix and traits.size <= _AFFORDABLE_UP_TO[traits.dimension]:
        return [*methods, _direct(traits)._replace(is_affordable=True)]
    return [*methods, _multigrid(traits, by_strength=True)]


def shape_linear_solver(user: Mapping[str, Any]) -> bool:
    """Whether these PETSc options do more than tune SNES or ask for printing."""
    return not all(key.startswith("snes_") or key.endswith(("_view", "_monitor", "_reason")) for key in user)


def ladder(traits: Traits, asked: str, user: Mapping[str, Any]) -> list[Method]:
    """The methods to try in turn. Whoever sets a linear solver's options gets that solver and no other."""
    if "pc_type" in user:
        factorised = user["pc_type"] in ("lu", "cholesky")
        krylov = user.get("ksp_type", "preonly" if factorised else "cg" if traits.symmetric else "gmres")
        norm = {"ksp_norm_type": "unpreconditioned"} if krylov in ("cg", "gmres", "bcgs") else {}
        return [Method(f"{krylov} with {user['pc_type']}", {"ksp_type": krylov, **norm}, factorised)]
    if asked == "auto" and {"ksp_type", "ksp_rtol", "ksp_atol", "ksp_max_it"} & set(user):
        asked = "direct" if user.get("ksp_type") == "preonly" else "iterative"
    if asked == "direct" or (
        asked == "auto" and traits.size <= (_DIRECT_UP_TO if traits.linear else _NEWTON_DIRECT_UP_TO)[traits.dimension]
    ):
        methods = [_direct(traits)]
    else:
        methods = _iterative(traits, may_factorise=asked == "auto")
    if not traits.has_options:
        return [*methods, _direct(traits, pivoting=True)]
    name, options, *_ = methods[0]
    dropped = "ksp_" if "ksp_type" in user else "ksp_max_it"
    name = f"{user['ksp_type']} with {options['pc_type']}" if "ksp_type" in user else name
    kept = {key: own for key, own in options.items() if not key.startswith(dropped)}
    return [methods[0]._replace(name=name, options=kept)]
