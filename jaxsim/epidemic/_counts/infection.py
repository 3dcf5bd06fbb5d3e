"""A disease and its routes, as they act on cells. Arrays end in an axis of cells."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxsim.core import InputError, Model
from jaxsim.epidemic._diseases.disease import Disease
from jaxsim.epidemic._diseases.transition import Transition
from jaxsim.epidemic._routes.mixing import Route
from jaxsim.epidemic._routes.vectors import ByVectors
from jaxsim.epidemic._spread.transmission import Transmission
from jaxsim.kit.arrays import add_at, take


def check_routes(spread: Transmission, where: str, *, vectors: bool = False) -> None:
    """Refuse what needs single people, or unless `vectors`, a run's mosquitoes."""
    for route in spread._routes:
        if isinstance(route, ByVectors) and not vectors:
            remedy = "Simulate people, or use a human model of counts such as mosquito.HumanSIR"
            raise InputError(where, f"route '{route.name}' needs single people", remedy)
        if not (route._in_chunks or isinstance(route, ByVectors)):
            cause = f"route '{route.name}' is between people who know each other"
            raise InputError(
                where, cause, "Use Mixing, ContactMatrix or InRegions; or simulate people"
            )
        if route._scale or getattr(route, "_weighted", None):
            cause = (
                f"route '{route.name}' has a `scale` or `weight`, which is a property of the run"
            )
            raise InputError(where, cause, "Give its rate as a table, or scale it by a Policy")


def one_disease(
    model: Model, where: str, name: str | None = None, *, vectors: bool = False
) -> tuple[Disease, Transmission]:
    found = [c for c in model.components_of(Transmission) if name in (None, c._disease)]
    if len(found) != 1:
        cause = f"the model has {len(found)} Transmissions" + f" of '{name}'" * (name is not None)
        raise InputError(where, cause, "It takes one Disease, with its Transmission")
    check_routes(found[0], where, vectors=vectors)
    return model.plugin(found[0]._disease), found[0]


def branch_shares(way: Transition, rows: Any) -> Sequence[Array]:
    """By target; NaN where they do not add up to 1."""
    shares, wrong = way._branch_shares(rows, rows.time, None)  # type: ignore[arg-type]
    total = jnp.where(wrong, jnp.nan, sum(shares))
    return [share / total for share in shares]


def outcomes(disease: Disease, old: int, rows: Any) -> dict[int, Any]:
    """The share of infections in one state that lead to each other."""
    for way in (way for way in disease._branches if disease._code(way.source) == old):
        return dict(zip(map(disease._code, way.targets), branch_shares(way, rows), strict=True))
    return {dict(disease._targets)[old]: 1.0}


def infectiousness(disease: Disease, spread: Transmission, rows: Any) -> Array:
    """[routes, states, cells]"""

    def of(weight: Any, state: int) -> Array:
        if state not in disease._infectious:
            return jnp.zeros(rows.index.shape)
        return disease._infectiousness[state] * weight.of(
            rows.fixing(disease.name, state), rows.time
        )

    states = range(len(disease._column.labels))
    return jnp.array([[of(weight, state) for state in states] for weight in spread._infectiousness])


def susceptibility(disease: Disease, spread: Transmission, state: int, rows: Any) -> Array:
    """[routes, cells] of those in one state, with any table that a route has by person."""
    rows = rows.fixing(disease.name, state)
    own = disease._susceptibility[state] * spread._susceptibility.of(rows, rows.time)
    tables = (route._by_person for route in spread._routes)
    return jnp.stack(
        [own if table is None else own * table.of(rows, rows.time) for table in tables]
    )


def hazard(route: Route, rows: Any, infectious: Array, present: Array) -> Array:
    """[cells] per day, from the infectiousness and the people in each."""
    [pool] = route._pools(rows) or [0 * rows.index]
    sums = (add_at(jnp.zeros(route._size({})), (pool,), own) for own in (infectious, present))
    return take(route._hazard(None, *sums), pool)  # type: ignore[arg-type]
