"""A model's day as matrices on the host, for the linear algebra of equilibria and R0."""

from __future__ import annotations

import functools
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray

from jaxsim.core import Context, InputError, Model, SimulationError, init
from jaxsim.kit.runs import Program, bound_to, fault_text, running_step
from jaxsim.kit.time import Start, for_start, start_in_days
from jaxsim.mosquito._day.biting import biting_of, hosts_of
from jaxsim.mosquito._day.bloodmeal import Bloodmeal
from jaxsim.mosquito._mosquitoes.cohorts import Linear
from jaxsim.mosquito._slots.interfaces import Adults, Humans
from jaxsim.mosquito._slots.part import LANDSCAPE, only, parts

MAX_SITES = 5000  # the matrices between them are dense


class Vector:
    """One species, with each matrix as [to, from]."""

    def __init__(self, linear: Linear, found: dict[str, Any], shape: tuple[int, int, int]) -> None:
        from scipy import sparse
        from scipy.sparse import linalg

        def matrix(entries: Any, *shape: int) -> Any:
            return sparse.csc_array((entries[2], (entries[1], entries[0])), shape=shape)

        self.patches, habitats, strata = shape
        self.adults, sites = np.asarray(linear.adults), linear.adults.size
        self.moves, self.carries = (matrix(m, sites, sites) for m in (linear.moves, linear.carries))
        self.emerges = matrix(linear.emerges, sites, habitats)
        self.lays = matrix(linear.lays, habitats, sites)
        self.beta = matrix(found["beta"], strata, self.patches)
        self.biting, self.imported = found["biting"], found["imported"]
        self.exposure, self.incubation = linear.exposure, np.round(linear.incubation).astype(int)
        self._stays = sparse.eye_array(sites, format="csc") - self.moves
        try:
            self.lifelong = linalg.splu(self._stays).solve  # from daily arrivals to those alive
            immortal = not 0 < self.lifelong(np.ones(sites)).max() < 1e12
        except RuntimeError:
            immortal = True
        if immortal:
            cause = "some never die, so nothing settles"
            raise InputError("the adult mosquitoes", cause, "Give a `daily_survival` below 1")

    def _on_sites(self, values: NDArray[Any]) -> NDArray[Any]:
        return np.pad(values, (0, self.adults.size - self.patches))

    def incubated(self, exposed: NDArray[Any], *, keep: bool) -> list[NDArray[Any]]:
        """The steady infectious, and perhaps each cohort, from [sites, ...] infections a day."""
        days = self._on_sites(self.incubation).reshape(-1, *[1] * (exposed.ndim - 1))
        cohorts = [np.zeros(exposed.shape)]
        for left in range(self.incubation.max(), 0, -1):
            nearer = self.moves @ cohorts[0] + self.carries @ (exposed * (days == left))
            cohorts = [nearer, *cohorts] if keep else [nearer]
        return [self.lifelong(self.moves @ cohorts[0]), *cohorts[:-1]]

    def steady(self, emergents: NDArray[Any], kappa: NDArray[Any], *, keep: bool = False) -> Any:
        """The uninfected, then as `incubated`, under constant [habitats, ...] emergence."""
        from scipy import sparse
        from scipy.sparse import linalg

        infects = sparse.diags_array(self._on_sites(np.minimum(self.exposure * kappa, 1)))
        leaves = sparse.csc_array(self._stays + self.carries @ infects)
        uninfected = linalg.splu(leaves).solve(self.emerges @ emergents)
        return [uninfected, *self.incubated(infects @ uninfected, keep=keep)]

    def bites(self, infectious: NDArray[Any]) -> NDArray[Any]:
        """[patches, ...] infectious bites on people a day."""
        return (infectious[: self.patches].T * self.biting).T

    def onward(self) -> NDArray[Any]:
        """[patches, patches] the infectious bites that follow from a day with a kappa of 1."""
        sites = np.eye(self.adults.size, self.patches)
        exposed = sites * self.exposure * self.adults[: self.patches]
        return self.bites(self.incubated(exposed, keep=False)[0])


class Conditions(NamedTuple):
    """A model's mosquitoes and people on one day.

    Attributes:
        ctx: the run at that moment.
        size, available: [strata] residents, and [patches] the availability of people.
        weight, exposed: [strata] the residents' mean biting weight, and that of `Hosts`.
        onward: [strata] the infectiousness, summed over days, that an infectious bite leads to.
    """

    ctx: Context
    vectors: dict[str, Vector]
    size: NDArray[Any]
    available: NDArray[Any]
    weight: NDArray[Any]
    exposed: NDArray[Any]
    onward: NDArray[Any] | None

    def onward_eir(self) -> Any:
        """[to, from] the EIR, summed over days, that follows from a day on which one resident
        infects every mosquito that bites them."""
        return sum(v.beta @ (v.beta @ v.onward().T).T for v in self.vectors.values())


def conditions(
    model: Model, people: Any, start: Start, days: int, where: str, *, onward: bool = False
) -> Conditions:
    """After so many days of a run."""
    if not isinstance(model, Model) or not (only(model, Humans) and only(model, Bloodmeal)):
        raise InputError(where, "it needs a model with humans and a bloodmeal", "Add them")
    check_size(model, where)
    model = for_start(model, start)
    first = start_in_days(model, start)
    last = first + days + 1  # with the day that it describes
    model.plugin(LANDSCAPE).check_dates(model, first, last)
    with jax.enable_x64(True):
        ctx = init(model, people, start=start)
        if days:
            ctx, _ = _AFTER(model, ctx, np.int32(days))
        return conditions_in(model, ctx, where, onward=onward)


def check_size(model: Model, where: str) -> None:
    places = model.plugin(LANDSCAPE).places
    if len(places.site) > 2 * MAX_SITES or len(places.stratum) > MAX_SITES:
        cause = f"it takes up to {MAX_SITES:,} strata, and twice as many patches and habitats"
        raise InputError(where, cause, "Use a coarser landscape")


def conditions_in(model: Model, ctx: Context, where: str, *, onward: bool = False) -> Conditions:
    """At a moment of a run."""
    found = jax.device_get(_DESCRIBED[onward](model, ctx)[1])
    fault, places = int(ctx.fault) or int(found["fault"]), model.plugin(LANDSCAPE).places
    if fault or not found["sound"]:
        cause = fault_text(fault) if fault else "the tables filled up"
        raise SimulationError(f"{where}: {cause}.")
    if not found["size"].any():
        raise InputError(where, "there are no residents", "Give their `size`, or pass the `people`")
    shape = len(places.patch), len(places.habitat), len(places.stratum)
    vectors = {n: Vector(Linear(*own["linear"]), own, shape) for n, own in found["vectors"].items()}
    return Conditions(ctx, vectors, *(found[name] for name in Conditions._fields[2:]))


def _after(model: Model, ctx: Context, days: Array) -> tuple[Context, None]:
    def going(ctx: Context) -> Array:
        return (ctx.step < days) & ctx.sound & ~ctx.ended

    return lax.while_loop(going, lambda ctx: running_step(model, ctx), ctx), None


def _described(model: Model, ctx: Context, onward: bool) -> tuple[None, dict[str, Any]]:
    sound = ctx.sound
    ctx, hosts = hosts_of(bound_to(model, ctx))
    [humans], vectors = parts(model, Humans), {}
    for adults in parts(model, Adults) if only(model, Bloodmeal) else ():
        ctx, biting = biting_of(ctx, adults, hosts)
        vectors[adults.name] = {
            "linear": adults._linear(ctx, biting.feeding),
            "beta": biting.beta(),
            "biting": biting.feeding.rate * biting.feeding.human_fraction,
            "imported": biting.kappa(0.0),
        }
    return None, {
        "sound": sound,
        "fault": ctx.fault,
        "vectors": vectors,
        "size": hosts.residents.size,
        "weight": hosts.residents.biting_weight,
        "exposed": hosts.exposed,
        "available": hosts.present() + hosts.visitors,
        "onward": humans._infection_chance.today(ctx) * humans._onward(ctx) if onward else None,
    }


_AFTER = Program(_after, "the days before a mosquito model is described")
_DESCRIBED = {
    onward: Program(functools.partial(_described, onward=onward), purpose, consumes=False)
    for onward, purpose in [(False, "a mosquito model's day"), (True, "a day for R0")]
}
