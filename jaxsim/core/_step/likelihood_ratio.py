"""How much likelier a run's events are under nearby models: the makings of a score function.

The run is that of its own model, to the last bit. Only rates can differ between the models, as
only their draws are followed here; any other difference is refused.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxsim.core._base.errors import InputError
from jaxsim.core._base.pytree import are_equal, stacked
from jaxsim.core._model.extension import Extension, Needs
from jaxsim.core._model.model import Model
from jaxsim.core._model.output import Amount, Output
from jaxsim.core._model.work_lists import LAPSE
from jaxsim.core._random.draws import Draws
from jaxsim.core._rates.schedule import Schedule
from jaxsim.core._tables.table import Rows

if TYPE_CHECKING:
    from jaxsim.core._state.context import Context

T = TypeVar("T")
LOG_RATIO = "log_likelihood_ratio"


def unscored(where: str) -> InputError:
    """Make the error for a parameter whose gradient the score-function method cannot estimate.

    Args:
        where: what the message calls the component or argument.

    Returns:
        The error, for the caller to raise.
    """
    cause = "a score function follows only rates of events, and the parameter changes more"
    return InputError(where, cause, "Use gradient='differences', or a gradient-free method")


class Likelihoods(Extension):
    """Tallies the log of each other model's likelihood over this one's, up to a date in days."""

    static = ("_count",)
    name = LOG_RATIO

    def __init__(self, count: int, until: float) -> None:
        self._count, self.until = count, np.float64(until)

    def engine_needs(self) -> Needs:
        return Needs(events="rare")

    def outputs(self) -> Mapping[str, Output]:
        return {LOG_RATIO: Amount("log likelihood ratios", "", {"other": range(self._count)}, True)}


def with_likelihoods(model: Model, others: Sequence[Model], until: float) -> Model:
    """The model with the output `LOG_RATIO`, which has an entry for each of the others."""

    def followed(path: Any, own: Any, *theirs: Any) -> Any:
        if alike(own, theirs):
            return own
        if isinstance(own, Schedule):
            return Scored(own, theirs)
        if not hasattr(own, "scored_against"):
            raise unscored(f"component '{model.components[path[0].idx].name}'")
        return own.scored_against(theirs)

    if len({jax.tree.structure(each) for each in (model, *others)}) > 1:
        raise unscored("Model")
    parts = jax.tree.map_with_path(
        followed,
        *(each.components for each in (model, *others)),
        is_leaf=lambda node: isinstance(node, Schedule) or hasattr(node, "scored_against"),
    )
    model = model.replace(components=(*parts, Likelihoods(len(others), until)))
    for extension in model._extensions:
        model = model.replace(components=tuple(extension.revise_model(model) or model.components))
    return model


def alike(own: Any, others: Sequence[Any]) -> bool:
    """Test whether several pytrees of the same structure all hold the same numbers.

    Args:
        own: a pytree, such as part of a component.
        others: the same part in each of the other models.

    Returns:
        True if every one of the others equals `own`.
    """
    return all(are_equal(jax.tree.leaves(own), jax.tree.leaves(other)) for other in others)


def add_log_ratios(ctx: Context, log_ratios: Array) -> Context:
    """Add to the run's log likelihood ratios, from which a score function is estimated.

    Args:
        ctx: the state of the run.
        log_ratios: [other models] the log of the likelihood of what has just happened under each
            other model, over its likelihood under this one.

    Returns:
        The context with the ratios added.
    """
    return ctx.replace(tallies={**ctx.tallies, LOG_RATIO: ctx.tallies[LOG_RATIO] + log_ratios})


@dataclass
class _Drawing:
    until: Array
    exponentials: list[Array] = field(default_factory=list)
    log_ratios: list[Array] = field(default_factory=list)


_DRAWING: ContextVar[_Drawing | None] = ContextVar("drawing", default=None)


class _Noted(Draws):
    """A schedule is handed an exponential over a multiplier, and needs to know both."""

    def exponential(self, index: ArrayLike = 0) -> Array:
        drawn, drawing = super().exponential(index), _DRAWING.get()
        assert drawing is not None
        drawing.exponentials.append(drawn)
        return drawn


def drawn_with(ctx: Context, draws: Draws, draw: Callable[[Draws], T]) -> tuple[Context, T]:
    """Call a risk's `draw`, and weigh whatever it takes from a `Scored` schedule."""
    if LOG_RATIO not in ctx.tallies:
        return ctx, draw(draws)
    noted, drawing = object.__new__(_Noted), _Drawing(ctx.plugin(LOG_RATIO).until)
    vars(noted).update(vars(draws))
    token = _DRAWING.set(drawing)
    try:
        drawn = draw(noted)
    finally:
        _DRAWING.reset(token)
    for log_ratios in drawing.log_ratios:
        ctx = add_log_ratios(ctx, log_ratios)
    return ctx, drawn


class Scored(Schedule):
    """A schedule, with the others that its waiting times are weighed under."""

    is_scored = True

    def __init__(self, own: Schedule, others: Sequence[Schedule]) -> None:
        if not alike(own._support(), [other._support() for other in others]):
            raise unscored(own.where)
        self.where, self.axes, self.clocks = own.where, own.axes, own.clocks
        self._own, self._others = own, stacked(others)

    def next_event(
        self,
        people: Rows,
        now: Array,
        exposure: Array,
        *,
        since: Array | None = None,
        fixed: Mapping[str, ArrayLike] | None = None,
    ) -> tuple[Array, Array]:
        drawing = _DRAWING.get()
        if drawing is None or not drawing.exponentials or fixed:
            raise unscored(self.where)
        multiplier = drawing.exponentials[-1] / exposure
        drawing.exponentials.clear()
        time, outcome = self._own.next_event(people, now, exposure, since=since)
        # What would come after the run has no bearing on it, and would only add noise.
        until = jnp.maximum(jnp.minimum(time, drawing.until), now)
        happens = (time < drawing.until) & (outcome != LAPSE)
        total, hazard = self._own._met(people, now, until, since)
        under_each: Any = jax.vmap(lambda other: other._met(people, now, until, since))
        totals, hazards = under_each(self._others)
        events = jnp.where(happens & (hazard > 0), jnp.log(hazards / hazard), 0)
        each = events - multiplier * (totals - total)
        drawing.log_ratios.append(jnp.where(people.index > 0, each, 0).sum(-1))
        return time, outcome
