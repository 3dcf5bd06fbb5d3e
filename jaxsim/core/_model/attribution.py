"""Outputs traced to the people whom they count, so that they can be split and weighted.

A level is worked out from everyone at each report, by its owner's `person_parts`. A tally is
`credited` to people as it grows. Neither compiles anything unless a `Follower` wants that output.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Self

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxsim.core._base.errors import InputError
from jaxsim.core._hook_checks.authorship import users_function
from jaxsim.core._hook_checks.watch import watching
from jaxsim.core._model.component import Component
from jaxsim.core._model.extension import Extension
from jaxsim.core._model.output import Output, OutputKind, usual_kinds
from jaxsim.core._tables.table import Rows

if TYPE_CHECKING:
    from jaxsim.core._model.model import Model
    from jaxsim.core._state.context import Context


class Follower(Extension):
    """A component that is about other components' outputs."""

    def follow(self, model: Model) -> Self:
        """A copy that knows those outputs. It is called once all other components are bound."""
        raise NotImplementedError

    def follows(self, output: str) -> bool:
        """Whether it must be told whose events an output counts."""
        raise NotImplementedError

    def credit(
        self, ctx: Context, output: str, people: Rows, amounts: Array, cell: Array
    ) -> Context:
        """Add people's amounts, each in a flat cell of an output that it follows, or -1."""
        raise NotImplementedError

    def restart(self, ctx: Context, output: str) -> Context:
        """Forget what has been credited to an output that it follows."""
        raise NotImplementedError

    def described(self, name: str, output: Output) -> Output:
        """Any output, as a result describes it."""
        return output

    def shown(self, ctx: Context, name: str, value: Array) -> Array:
        """Any output's value, as a result shows it."""
        return value


def followers_of(ctx: Context, output: str) -> list[Follower]:
    """Find the components, such as `Split` and `Weights`, that need to know whom an output counts.

    Args:
        ctx: the state of the run.
        output: the name of the output.

    Returns:
        Those components. If there are none, there is no need to call `credited`.
    """
    return [each for each in ctx.model.components_of(Follower) if each.follows(output)]


def credited(
    ctx: Context, output: str, who: Array | Rows, amounts: ArrayLike, cell: ArrayLike = 0
) -> Context:
    """Say which people are behind amounts that were added to an output without `Context.tally`.

    This lets the output be split and weighted. It does not add to the output itself.

    Args:
        ctx: the state of the run.
        output: the name of the output.
        who: a batch of slots, a mask over everyone, or rows with the values to classify them by.
        amounts: what each person added: one number, or one for each place of `who`.
        cell: each person's position in the flattened output, or -1 for none. The default is 0.

    Returns:
        The context with the amounts attributed.
    """
    if not (followers := followers_of(ctx, output)):
        return ctx
    if not isinstance(who, Rows):
        who = jnp.asarray(who)
        if who.dtype.kind not in "biu" or (who.dtype == bool and who.size != ctx.people.capacity):
            cause = "`who` is neither slots nor a mask of everyone"
            raise InputError(f"output '{output}'", cause, "Give the event's own, as in who=due.who")
        who = ctx.people.all().only(who) if who.dtype == bool else ctx.people[who]
    if jnp.shape(amounts) not in ((), who.index.shape):
        cause = f"it is given {jnp.size(amounts)} entries for {who.index.size} people"
        raise InputError(f"output '{output}'", cause, "Give one for each place of `who`")
    if watch := watching():
        message = f"'{output}' is tallied where `who` is nobody. Add `& (who > 0)` to what happened"
        watch.fail((who.index == 0) & (amounts != 0) & (cell != -1), message)
    cell = jnp.where(who.index > 0, cell, -1).astype(jnp.int32)
    for follower in followers:
        ctx = follower.credit(ctx, output, who, jnp.broadcast_to(amounts, cell.shape), cell)
    return ctx


def restarted(ctx: Context, output: str) -> Context:
    """Reset to 0 the amounts that have been `credited` to an output, as for a daily count.

    Args:
        ctx: the state of the run.
        output: the name of the output.

    Returns:
        The context with those amounts cleared.
    """
    for follower in followers_of(ctx, output):
        ctx = follower.restart(ctx, output)
    return ctx


def as_shown(ctx: Context, name: str, value: Array) -> Array:
    """An output's value as a result shows it, which is weighted if the model has `Weights`."""
    for follower in ctx.model.components_of(Follower):
        value = follower.shown(ctx, name, value)
    return value


def as_described(model: Model, name: str, output: Output) -> Output:
    """An output's description as a result shows it."""
    for follower in model.components_of(Follower):
        output = follower.described(name, output)
    return output


def kinds_of(component: Component) -> Mapping[str, OutputKind]:
    if isinstance(component, Extension):
        return component.output_kinds()
    return usual_kinds(component.outputs())


def owner_of(model: Model, output: str) -> Any:
    """The component that has an output, or None for the engine's."""
    return next((c for c in model.components if output in (*c.outputs(), *kinds_of(c))), None)


def parts_of(ctx: Context, output: str, people: Rows) -> tuple[Array, ArrayLike] | None:
    """For a level, each of the living's flat cell and amount; None for what is `credited`."""
    if (owner := owner_of(ctx.model, output)) is None:
        return jnp.where(people.alive, 0, -1), 1
    parts = owner.person_parts(ctx, output, people) if isinstance(owner, Extension) else None
    if parts is not None:
        return jnp.where(people.alive, parts[0], -1), parts[1]
    if users_function(owner.report) and output in owner.report(ctx):
        remedy = "Count it with ctx.tally(..., who=), or give a kit.Extension its `person_parts`"
        raise InputError(f"output '{output}'", "`report` does not say whom it counts", remedy)
    return None
