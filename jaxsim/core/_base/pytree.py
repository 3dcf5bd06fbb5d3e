"""The base of every pytree in the package."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import Any, ClassVar, Self

import jax
import numpy as np

from jaxsim.core._base.argument_types import BARE_ERRORS, check_flags, raise_for_wrong_type
from jaxsim.core._base.user_arrays import snapshot


class Made:
    """Keeps, as `_made`, the arguments that it was made from, so that calibration can make it again
    with others. A copy by `replace` or by JAX has none.

    The arguments are copies, so that the caller can go on to change an array for another scenario.
    """

    __slots__ = ("__dict__", "__weakref__", "_made")
    _remembers: ClassVar[bool] = True
    _made: tuple[tuple[Any, ...], dict[str, Any]]

    def __init_subclass__(cls) -> None:
        if (make := vars(cls).get("__init__")) is None or not cls._remembers:
            return

        is_ours = make.__module__.startswith("jaxsim.")  # a user's class may mean to share a list

        @functools.wraps(make)
        def remembering(self: Made, /, *args: Any, **keywords: Any) -> None:
            if is_ours:
                check_flags(make, (self, *args), keywords)
            if hasattr(self, "_made"):  # this is a base's constructor, with other arguments
                return make(self, *args, **keywords)
            object.__setattr__(self, "_made", snapshot((args, keywords)))
            if not is_ours:
                return make(self, *args, **keywords)
            try:
                make(self, *self._made[0], **self._made[1])
            except BARE_ERRORS as error:
                raise_for_wrong_type(cls, *self._made, error)
                raise

        cls.__init__ = remembering  # type: ignore[assignment,method-assign]


class Node(Made):
    """An immutable pytree whose attributes are its children.

    Attributes named in `static` (by the class or a base) are structure instead: they must be
    hashable, and changing one compiles again.
    """

    static: ClassVar[tuple[str, ...]] = ()

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()

        # Not yet: a class that is sent to a Dask worker gets its attributes after this call.
        @functools.cache
        def static() -> frozenset[str]:
            return frozenset(n for base in cls.__mro__ for n in vars(base).get("static", ()))

        def with_keys(node: Node) -> tuple[list[tuple[Any, Any]], Any]:
            children, structure = flatten(node)
            return list(
                zip(map(jax.tree_util.GetAttrKey, structure[0]), children, strict=True)
            ), structure

        def flatten(node: Node) -> tuple[list[Any], Any]:
            own = vars(node)
            names, fixed = _sorted(tuple(own), static())
            return [own[name] for name in names], (names, tuple([(k, own[k]) for k in fixed]))

        def unflatten(structure: Any, children: Any) -> Node:
            names, fixed = structure
            node = object.__new__(cls)
            vars(node).update(fixed, **dict(zip(names, children, strict=True)))
            return node

        jax.tree_util.register_pytree_with_keys(cls, with_keys, unflatten, flatten)

    def _described(self) -> dict[str, Any]:
        """Its attributes for a result's metadata, which leaves out padding."""
        return vars(self)

    def replace(self, **changes: Any) -> Self:
        """A copy with some attributes changed."""
        unknown = changes.keys() - vars(self).keys()
        if unknown:
            raise AttributeError(f"{type(self).__name__} has no attribute {min(unknown)!r}")
        node = object.__new__(type(self))
        vars(node).update(vars(self), **changes)
        return node


def stacked(trees: Sequence[Any]) -> Any:
    """Trees of one structure, as one with a first axis. One that repeats is taken apart once."""
    distinct = {id(tree): tree for tree in trees}
    leaves = {key: jax.tree.leaves(tree) for key, tree in distinct.items()}
    columns = zip(*(leaves[id(tree)] for tree in trees), strict=True)
    return jax.tree.unflatten(jax.tree.structure(trees[0]), list(map(np.array, columns)))


def are_equal(one: Any, other: Any) -> bool:
    """Whether two trees have the same structure and values. NaN equals NaN."""
    both: Any = [jax.tree.flatten(tree) for tree in (one, other)]
    (leaves, structure), (others, other_structure) = both
    same = (np.array_equal(*pair, equal_nan=True) for pair in zip(leaves, others, strict=True))
    return structure == other_structure and all(same)


@functools.cache
def _sorted(names: tuple[str, ...], static: frozenset[str]) -> tuple[tuple[str, ...], ...]:
    """The names of the children, and of the structure."""
    return tuple(sorted(set(names) - static)), tuple(sorted(set(names) & static))
