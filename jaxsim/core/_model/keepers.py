"""Hidden components that keep what a part of another component must remember."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Self

import jax

from jaxsim.core._base.pytree import Node
from jaxsim.core._model.component import Component
from jaxsim.core._model.extension import Extension, Needs


class Keeper(Extension):
    """Holds the state of a `Kept` part. A model adds it afresh whenever it is assembled."""

    order = -2000  # so that it sees each step as it begins

    def engine_needs(self) -> Needs:
        return Needs(events="rare", deterministic=True)


class Kept(Node):
    """A part of a component that may need state of its own, such as a count over a window."""

    def kept_as(self, name: str) -> tuple[Self, Sequence[Keeper]]:
        """A copy that can find its keepers, and those. `name` is free for one of them."""
        raise NotImplementedError


def kept_in(component: Component) -> list[Kept]:
    """Its outermost `Kept` parts."""
    return [part for part in jax.tree.leaves(component, _is_kept) if _is_kept(part)]


def with_keepers(component: Component) -> list[Component]:
    """The component, followed by the keepers that its parts need."""
    keepers: list[Keeper] = []

    def kept(part: Any) -> Any:
        if _is_kept(part):
            part, own = part.kept_as(f"_when {component.name} {len(keepers)}")
            keepers.extend(own)
        return part

    copy = jax.tree.map(kept, component, is_leaf=_is_kept) if kept_in(component) else component
    return [copy, *keepers]


def _is_kept(part: Any) -> bool:
    return isinstance(part, Kept)
