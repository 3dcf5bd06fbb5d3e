"""The basic reproduction number, from the next-generation matrix."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxsim.core import Duration, InputError, Model, Rate
from jaxsim.epidemic._counts import infection
from jaxsim.epidemic._counts.cells import CellRows, HeadCount, Layout
from jaxsim.epidemic._counts.compartments import Compartments
from jaxsim.epidemic._counts.stratified import CountsByCell
from jaxsim.epidemic._diseases.disease import Disease
from jaxsim.epidemic._routes.mixing import ContactMatrix, Outside
from jaxsim.epidemic._routes.vectors import ByVectors
from jaxsim.epidemic._spread.transmission import Transmission
from jaxsim.io.parameters import settings_at
from jaxsim.kit.inputs import did_you_mean, names_wrong_types, positive
from jaxsim.kit.rates import LAPSE
from jaxsim.kit.tables import Numbers, at_dates
from jaxsim.kit.time import Start, for_start, in_days, start_in_days

_MOST_STRATA = 2000
_MOST_DATES = 366
# Exposures at which each wait is worked out. Even in their logarithm, a sum converges quickly.
_EXPOSURES = np.exp(np.linspace(-22, 3.6, 1025))
_WEIGHTS = (own := _EXPOSURES * np.exp(-_EXPOSURES)) / own.sum()


@names_wrong_types
def r0(
    model: Model,
    population: Numbers | None = None,
    *,
    start: Start = 0.0,
    over: Duration | None = None,
    disease: str | None = None,
) -> float:
    """The basic reproduction number: the largest eigenvalue of the next-generation matrix.

    It assumes that everyone is in the disease's first state, that no policy or intervention acts,
    that nobody ages, and that nobody dies except of the disease. The routes must be `Mixing`,
    `ContactMatrix`, `InRegions`, `Outside` or `ByVectors`. With `ByVectors`, a generation runs from
    person to person, and the mosquitoes and their control are held as they are at the start.

    Args:
        model: a model of people, or one with `Compartments`.
        population: the number of people, as a table by age and any people columns. It is optional
            unless rates differ between people, or a route is `ByVectors`, where the total matters
            too. Leave it out for a model with `Compartments`, which has its own.
        start: the date at which tables are read, as for `simulate`. By default 0.
        over: a duration from `start` over which to average the next-generation matrix, such as a
            year for seasonal transmission. By default only `start` is used.
        disease: the name of the disease. It is optional if the model has only one.

    Returns:
        R0, the mean number of infections caused by a typical case in a susceptible population.

    >>> import jaxsim as js
    >>> from jaxsim import epidemic as ep
    >>> spread = ep.Transmission(ep.Mixing(js.Rate(0.5, per="day")))
    >>> flu = js.Model(ep.SIR(js.days(4)), spread, step=js.days(1))
    >>> round(ep.r0(flu), 6)
    2.0
    """
    return _radius(sum(_matrices(model, population, start, over, disease, "r0").values()))


@names_wrong_types
def rate_for_r0(
    model: Model,
    wanted: float,
    population: Numbers | None = None,
    *,
    route: str | None = None,
    start: Start = 0.0,
    over: Duration | None = None,
    disease: str | None = None,
) -> Rate | Numbers:
    """The transmission rate that gives a model a chosen basic reproduction number.

    Args:
        model, population, start, over, disease: as for `r0`.
        wanted: the R0 to reach.
        route: the name of the route whose rate is scaled, while the others stay as they are. It is
            optional if there is only one.

    Returns:
        The route's `rate`; or the `chance` of a `ContactMatrix`, or the `infection_chance` of
        `ByVectors`. It has the form in which the model was given it, so a table keeps its shape and
        is scaled as a whole. The model itself is not changed.

    >>> import jaxsim as js
    >>> from jaxsim import epidemic as ep
    >>> spread = ep.Transmission(ep.Mixing(js.Rate(0.5, per="day")))
    >>> flu = js.Model(ep.SIR(js.days(4)), spread, step=js.days(1))
    >>> round(ep.rate_for_r0(flu, 3).per_day().item(), 6)
    0.75
    """
    from scipy import optimize

    wanted, where = positive(wanted, "rate_for_r0(wanted=)"), "rate_for_r0"
    matrices = _matrices(model, population, start, over, disease, where)
    route = next(iter(matrices)) if route is None and len(matrices) == 1 else route
    if route not in matrices:
        remedy = did_you_mean(str(route), matrices, f"Give one of {', '.join(matrices)}")
        raise InputError(f"{where}(route=)", "it is unclear which to scale", remedy)
    own = matrices.pop(route)
    others = sum(matrices.values(), 0 * own)
    if not _radius(own):
        raise InputError(where, f"nothing spreads by '{route}'", "Give it any rate above 0")
    if (least := _radius(others)) >= wanted:
        cause = f"the other routes alone give {least:.4g}"
        raise InputError(f"{where}(wanted=)", cause, "Give more, or scale another `route`")
    highest = 1.001 * wanted / _radius(own)
    factor = optimize.brentq(lambda x: _radius(others + x * own) - wanted, 0, highest, xtol=1e-15)
    setting = settings_at(model, {"rate": _path(model, route, disease)})["rate"]
    if setting.path.endswith("chance") and (most := factor * np.nanmax(setting.values)) > 1:
        raise InputError(f"{where}(wanted=)", f"it takes a chance of {most:.3g}", "Give less")
    if setting.high == 1 and not setting.path.endswith(
        "chance"
    ):  # a Probability: its hazard scales
        return setting.holding(1 - (1 - setting.values) ** factor)
    return setting.holding(factor * setting.values)


def _radius(matrix: Any) -> float:
    return float(abs(np.linalg.eigvals(matrix)).max())


def _path(model: Model, route: str, disease: str | None) -> str:
    """That of a route's rate."""
    for plain in (c for c in model.components_of(Compartments) if disease in (None, c.name)):
        return f"{plain.name}.rate"
    spreads = [
        *model.components_of(Transmission),
        *(c._spread for c in model.components_of(CountsByCell) if c._spread is not None),
    ]
    spread = next(each for each in spreads if disease in (None, each._disease))
    kind = next(type(own) for own in spread._routes if own.name == route)
    chances = {ContactMatrix: "chance", ByVectors: "infection_chance"}
    return f"{spread.name}.{route}.{chances.get(kind, 'rate')}"


def _parts(
    model: Model, population: Any, disease: str | None, where: str
) -> tuple[Disease, Transmission, Layout, Any]:
    """With the cells, and [cells] the people in each."""
    for counted in model.components_of(CountsByCell):
        if counted._spread is None:
            raise InputError(where, "nobody can catch the disease", "Give it a Transmission")
        layout = functools.reduce(Layout.without, (d.axis for d in counted._doses), counted._layout)
        return counted._disease, counted._spread, layout, counted._start.sum(0)
    place = f"{where}(disease=)" if disease else where
    own, spread = infection.one_disease(model, place, disease, vectors=True)
    if population is None and spread.carried_diseases():
        cause = "with mosquitoes it depends on how many people there are"
        raise InputError(f"{where}(population=)", cause, "Give their number, or a table by `home`")
    given = HeadCount(1 if population is None else population, f"{where}(population=)")
    layout, counts = Layout.of(given, model)
    if own.name in dict(layout.axes):
        counts, layout = counts.sum(layout.position(own.name)), layout.without(own.name)
    return layout.ready(own, model), layout.ready(spread, model), layout, np.ravel(counts)


def _matrices(
    model: Model, population: Any, start: Start, over: Any, disease: str | None, where: str
) -> dict[str, NDArray[np.float64]]:
    """By route, [infected, source] the mean next-generation matrix."""
    if not isinstance(model, Model):
        raise InputError(f"{where}(model=)", f"it is a {type(model).__name__}", "Give a Model")
    model = for_start(model, start)
    days = 0.0 if over is None else in_days(over, f"{where}(over=)", least=0)
    samples = int(np.clip(np.ceil(days), 1, _MOST_DATES))
    dates = start_in_days(model, start) + (np.arange(samples) + 0.5) / samples * days
    counted = [c for kind in (CountsByCell, Compartments) for c in model.components_of(kind)]
    counted = [each for each in counted if disease in (None, each.name)]
    if counted and population is not None:
        raise InputError(f"{where}(population=)", "Compartments has its own", "Leave it out")
    at: Callable[[Array], Array]
    with jax.enable_x64(True):
        if len(counted) == 1 and isinstance(counted[0], Compartments):
            names, at = ["mixing"], counted[0]._next_generation
        else:
            own, spread, layout, people = _parts(model, population, disease, where)
            if days and spread.carried_diseases():
                cause = "the mosquitoes are known only at the start"
                raise InputError(f"{where}(over=)", cause, "Leave it out")
            rows, vectors = CellRows(layout, dates[0], {}), None
            for route in (route for route in spread._routes if isinstance(route, ByVectors)):
                vectors = route._between(model, rows, people, float(dates[0]))
            names, at = _of_cells(own, spread, layout, people, vectors, where)

        def mean(dates: Array) -> Array:
            first = jnp.zeros_like(jax.eval_shape(at, dates[0]))
            return jax.lax.scan(
                lambda total, date: (total + at(date) / samples, None), first, dates
            )[0]

        matrices = np.asarray(jax.jit(mean)(dates))
    if not np.isfinite(matrices).all():
        cause = "a case stays infectious for ever, or a table has no value at this date"
        raise InputError(where, cause, "Give each infectious state an exit, or give `start`")
    return dict(zip(names, matrices, strict=True))


def _of_cells(
    disease: Disease, spread: Transmission, layout: Layout, people: Any, vectors: Any, where: str
) -> tuple[list[str], Callable[[Array], Array]]:
    """The routes between people, and a function from a date to their matrices. `vectors` is
    as in `ByVectors._between`."""
    inside = [k for k, route in enumerate(spread._routes) if not isinstance(route, Outside)]
    if not inside or 0 not in dict(disease._targets):
        cause = "nothing spreads between people in the disease's first state"
        raise InputError(where, cause, "Add such a route, and list a susceptible state first")
    if layout.size > _MOST_STRATA:
        cause = f"it has {layout.size:,} strata, and the limit is {_MOST_STRATA:,}"
        raise InputError(f"{where}(population=)", cause, "Use wider bands")
    many = 1e12 / max(people.sum(), 1e-300)
    people = people * many  # so that no stratum is under one person

    def at(date: Array) -> Array:
        rows: Any = CellRows(layout, date, {})
        days = _days_in_states(disease, layout, date)
        exerted = (infection.infectiousness(disease, spread, rows) * days).sum(1)
        catching = infection.susceptibility(disease, spread, 0, rows) * people
        matrices = []
        for k in inside:
            route = spread._routes[k]
            if route._by_source is not None:
                hazards = vectors * exerted[k] * route._by_source.of(rows, date) / many
            else:
                each = functools.partial(infection.hazard, route, rows, present=people)
                hazards = jax.vmap(each, out_axes=1)(jnp.diag(exerted[k]))
            season = 1.0 if route._by_time is None else at_dates(route._by_time, date)
            matrices.append(season * catching[k][:, None] * hazards)
        return jnp.stack(matrices)

    return [spread._routes[k].name for k in inside], at


def _days_in_states(disease: Disease, layout: Layout, date: Array) -> Array:
    """[states, cells] the days that a case can expect in each, until it can infect no more."""
    rows, size = CellRows(layout, date, {}), len(disease._column.labels)
    first, stays = jnp.zeros((2, layout.size, size))
    moves = jnp.zeros((layout.size, size, size))
    for new, share in infection.outcomes(disease, 0, rows.fixing(disease.name, 0)).items():
        first = first.at[:, new].add(share)
    for state in sorted(disease._infected):
        ways = [way for way in disease._transitions if disease._code(way.source) == state]
        own = rows.fixing(disease.name, state)
        waits = [_waits(way, disease, layout, state, date) for way in ways]
        stays = stays if ways else stays.at[:, state].set(jnp.inf)
        for way, wait in zip(ways, waits, strict=True):
            rivals = (_survival(other, wait) for other in waits if other is not wait)
            chances = functools.reduce(jnp.multiply, rivals, jnp.broadcast_to(_WEIGHTS, wait.shape))
            stays = stays.at[:, state].add(
                jnp.where(chances > 0, chances * wait, 0 * chances).sum(1)
            )
            for target, share in zip(way.targets, infection.branch_shares(way, own), strict=True):
                moves = moves.at[:, disease._code(target), state].add(chances.sum(1) * share)
    visits = jnp.linalg.solve(jnp.eye(size) - moves, first[..., None])[..., 0]
    return jnp.where(visits == 0, 0, visits * stays).T


def _waits(way: Any, disease: Disease, layout: Layout, state: int, date: Array) -> Array:
    """[cells, exposures] the days until an exit, if there were no other."""
    rows = CellRows(layout, date, {}, _EXPOSURES.size).fixing(disease.name, state)
    exposure = jnp.repeat(_EXPOSURES, layout.size) / way._multiplier.of(rows, date)
    if way._for_counts is not None:  # of `Compartments`, where only the mean matters to a gamma
        stages = getattr(getattr(way._after, "hazard", None), "shape", 1)
        return (stages * exposure / way._for_counts).reshape(-1, layout.size).T
    now = jnp.full(exposure.shape, date)
    ends, outcome = way._after.next_event(rows, now, exposure, since=now)
    # A table by year and age says only that a wait outlasts the year.
    is_cut = (outcome == LAPSE) & (exposure < 12)
    return jnp.where(is_cut, jnp.nan, ends - date).reshape(-1, layout.size).T


def _survival(waits: Array, days: Array) -> Array:
    """[cells, times] the chance that an exit with these `_waits` has not come by then."""

    def of(waits: Array, days: Array) -> Array:
        known = jnp.append(0, jnp.minimum(waits, 1e300))
        met = jnp.interp(jnp.minimum(days, 1e299), known, jnp.append(0, _EXPOSURES), right=jnp.inf)
        return jnp.exp(-met)

    return jax.vmap(of)(waits, days)
