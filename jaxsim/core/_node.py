"""The base of every pytree in the package."""

from __future__ import annotations

from typing import Any, ClassVar, Self

import jax


class Node:
    """An immutable pytree whose attributes are its children.

    Attributes named in `static` (by the class or a base) are structure instead: they must be
    hashable, and changing one compiles again.
    """

    static: ClassVar[tuple[str, ...]] = ()

    def __init_subclass__(cls) -> None:
        static = {name for base in cls.__mro__ for name in vars(base).get("static", ())}

        def flatten(node: Node) -> tuple[list[tuple[Any, Any]], Any]:
            fields = sorted(vars(node).items())
            children = [(jax.tree_util.GetAttrKey(k), v) for k, v in fields if k not in static]
            fixed = tuple((k, v) for k, v in fields if k in static)
            return children, (tuple(key.name for key, _ in children), fixed)

        def unflatten(structure: Any, children: Any) -> Node:
            names, fixed = structure
            node = object.__new__(cls)
            vars(node).update(fixed, **dict(zip(names, children, strict=True)))
            return node

        jax.tree_util.register_pytree_with_keys(cls, flatten, unflatten)

    def replace(self, **changes: Any) -> Self:
        """A copy with some attributes changed."""
        unknown = changes.keys() - vars(self).keys()
        if unknown:
            raise AttributeError(f"{type(self).__name__} has no attribute {min(unknown)!r}")
        node = object.__new__(type(self))
        vars(node).update(vars(self), **changes)
        return node
