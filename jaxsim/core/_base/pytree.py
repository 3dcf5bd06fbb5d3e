"""The base of every pytree in the package."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable, Mapping, Sequence
from contextvars import ContextVar
from numbers import Real
from pathlib import Path
from typing import Any, ClassVar, Self, TypeAlias, TypeVar

import jax
import numpy as np

from jaxsim.core._base.argument_types import BARE_ERRORS, check_flags, raise_for_wrong_type
from jaxsim.core._base.errors import InputError, caution
from jaxsim.core._base.packages import is_registered
from jaxsim.core._base.unknowns import Use, central, distinct_uses, uses_in
from jaxsim.core._base.user_arrays import snapshot

PyTree: TypeAlias = object  # arrays, in any nesting of tuples, lists, dicts and `Node`s
M = TypeVar("M", bound="Made")
Arguments = tuple[tuple[Any, ...], dict[str, Any]]  # by position, and by name
# The outermost object whose constructor is running.
_BEING_MADE: ContextVar[Made | None] = ContextVar("being_made", default=None)


class Made:
    """The base class of objects that remember the arguments from which they were made.

    Calibration and batches use those to make the object again with other values. A copy that JAX
    makes does not have them. The arguments are copied, so the caller can go on to change an array
    for another scenario. The constructor receives the central value of any `Uncertain` among them.
    """

    __slots__ = ("__dict__", "__weakref__", "_building", "_edited", "_made", "_uses")
    # False saves copying them, for a class that only code makes.
    keeps_arguments: ClassVar[bool] = True
    _may_freeze: ClassVar[bool] = False  # so only its constructor sets, and checks, its numbers
    # The arguments for which it takes an `Uncertain` that has only limits as it is, and draws it
    # from the run's seed.
    drawn_by_seed: ClassVar[tuple[str, ...]] = ()
    # Keywords that similar classes take and that mean nothing to it, each with what to do instead.
    not_taken: ClassVar[Mapping[str, str]] = {}
    _made: Arguments
    _uses: tuple[Use, ...]  # the uncertain numbers in its arguments, if there are any
    _edited: tuple[Arguments, dict[str, Any]]  # of a changed copy: with the new attributes
    # The files that it was read from, which are part of a stored run's identity.
    source_files: Sequence[Path] = ()

    def __init_subclass__(cls) -> None:
        owner = next(base for base in cls.__mro__ if "__init__" in vars(base))
        is_mixins = cls._may_freeze and owner is not object and not issubclass(owner, Made)
        if not ((owner is cls or is_mixins) and cls.keeps_arguments):
            return
        make = vars(owner)["__init__"]
        defaults = _uncertain_defaults(make)

        @functools.wraps(make)
        def remembering(self: Made, /, *args: Any, **keywords: Any) -> None:
            # A user's class is pickled for Dask with this function and every global that it names.
            _construct(self, cls, make, defaults, args, keywords)

        cls.__init__ = remembering  # type: ignore[assignment,method-assign]

    def _note_edit(self, source: Made, changes: Mapping[str, Any]) -> None:
        """Record how it differs from what a constructor made, so that it can be made again."""
        unedited: Any = getattr(source, "_made", None), {}
        made, before = getattr(source, "_edited", unedited)
        if made is not None:
            object.__setattr__(self, "_edited", (made, {**before, **changes}))
            if uses := [*getattr(source, "_uses", ()), *uses_in(dict(changes))]:
                object.__setattr__(self, "_uses", distinct_uses(uses))

    def given_arguments(self) -> Arguments:
        """Get the arguments that the constructor was called with.

        Returns:
            A tuple of the positional arguments and a dict of the keywords. Both are empty for a
            copy.
        """
        return getattr(self, "_made", ((), {}))


def _construct(
    made: Made,
    cls: type[Made],
    make: Callable[..., None],
    defaults: Mapping[str, Any],
    args: tuple[Any, ...],
    keywords: dict[str, Any],
) -> None:
    """Record the arguments, and call `make`, which is the constructor as `cls` wrote it."""
    if registered := is_registered(make):
        for name in (name for name in keywords if name in cls.not_taken):
            where = f"{cls.__name__}({name}=)"
            raise InputError(where, "it has no meaning here", cls.not_taken[name])
        check_flags(make, (made, *args), keywords)
    if defaults:
        given = signature_of(make).bind_partial(made, *args, **keywords).arguments
        keywords |= {name: own for name, own in defaults.items() if name not in given}
    is_base = hasattr(made, "_made")  # this is a base's constructor, with other arguments
    if not is_base:
        object.__setattr__(made, "_made", snapshot((args, keywords)))
        if registered:  # a user's class may mean to share a list
            args, keywords = made._made
    if uses_in((args, keywords)):
        args, keywords, uses = _handed(made, make, args, keywords)
        if not is_base:
            object.__setattr__(made, "_uses", uses)
    if is_base:
        return make(made, *args, **keywords)
    object.__setattr__(made, "_building", True)
    outer = _BEING_MADE.set(_BEING_MADE.get() or made)
    try:
        make(made, *args, **keywords)
    except BARE_ERRORS as error:
        if registered:
            raise_for_wrong_type(cls, *made._made, error)
        raise
    finally:
        _BEING_MADE.reset(outer)
    object.__delattr__(made, "_building")


def being_made() -> Made | None:
    """The outermost object whose constructor is running, if any is."""
    return _BEING_MADE.get()


def _uncertain_defaults(make: Any) -> dict[str, Any]:
    """Those of a constructor's defaults that hold an uncertain number."""
    if not uses_in([getattr(make, name, None) for name in ("__defaults__", "__kwdefaults__")]):
        return {}
    parameters = inspect.signature(make).parameters.values()
    return {each.name: each.default for each in parameters if uses_in(each.default)}


def _handed(
    made: Made, make: Callable[..., None], args: tuple[Any, ...], keywords: dict[str, Any]
) -> tuple[tuple[Any, ...], dict[str, Any], tuple[Use, ...]]:
    """The arguments as a constructor gets them, and the uncertain numbers that were in them."""
    names, uses = list(signature_of(make).parameters)[1:], []

    def handed(name: str, value: Any) -> Any:
        # A user's subclass may pass it on under another name.
        is_own = name in made.drawn_by_seed or (made.drawn_by_seed and not is_registered(make))
        if is_own and getattr(value, "_has_only_limits", False):
            uses.append(Use(value, by_seed=True))
            return value
        uses.extend(uses_in(value))
        return central(value)

    args = tuple(map(handed, [*names, *[""] * len(args)], args))
    keywords = {name: handed(name, value) for name, value in keywords.items()}
    for use in uses:
        if not use.by_seed:
            use.number._check()
    if (outer := _BEING_MADE.get()) is not None:
        known = {use.number._key for use in getattr(outer, "_uses", ()) if not use.by_seed}
        if lost := [use.number for use in uses if not (use.by_seed or use.number._key in known)]:
            cause = f"{lost[0]!r} arises within its constructor, where no batch can draw it"
            caution(type(outer).__name__, cause, "Make it an argument, and give it a `name`")
    return args, keywords, distinct_uses(uses)


class Node(Made):
    """The base class of immutable JAX pytrees whose attributes are their children.

    Attributes that the class or a base lists in `static` are part of the tree's structure instead.
    They must be hashable, and changing one compiles the model again.
    """

    static: ClassVar[tuple[str, ...]] = ()
    # Working attributes, which a result does not record among the parameters.
    not_in_metadata: ClassVar[tuple[str, ...]] = ()

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()

        # Not yet: a class that is sent to a Dask worker gets its attributes after this call.
        @functools.cache
        def static() -> frozenset[str]:
            return frozenset(n for base in cls.__mro__ for n in vars(base).get("static", ()))

        def with_keys(node: Node) -> tuple[list[tuple[Any, Any]], Any]:
            children, structure = flatten(node)
            keys = map(jax.tree_util.GetAttrKey, structure[0])
            return list(zip(keys, children, strict=True)), structure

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
        return {name: part for name, part in vars(self).items() if name not in self.not_in_metadata}

    def replace(self, **changes: object) -> Self:
        """Make a copy with some values changed.

        Calibration and batches can vary the copy's parameters as they can the original's.

        Args:
            changes: other values for attributes, or else for arguments of the constructor, by name.

        Returns:
            The changed copy. The original is unchanged.
        """
        source = self
        if self.keeps_arguments and (names := _arguments_among(self, changes)):
            source = remade_with(self, {name: changes.pop(name) for name in names})
            if not changes:
                return source
        for name in sorted(changes.keys() - vars(source).keys()):
            # An attribute that the class annotates may be given its first value.
            if not any(name in inspect.get_annotations(base) for base in type(self).__mro__):
                raise AttributeError(f"{type(self).__name__} has no attribute {name!r}")
        node = object.__new__(type(self))
        vars(node).update(vars(source), **changes)
        if self.keeps_arguments:
            node._note_edit(source, changes)
        return node


# Remembered, as every draw makes its model again.
signature_of: Callable[[Any], inspect.Signature] = functools.lru_cache(1024)(inspect.signature)


def _bound(made: Made) -> tuple[inspect.BoundArguments, dict[str, Any]]:
    (args, keywords), edits = getattr(made, "_edited", None) or (made._made, {})
    bound = signature_of(type(made)).bind(*args, **keywords)
    bound.apply_defaults()
    return bound, dict(edits)


def settings_of(made: Made) -> dict[str, Any]:
    """By name, the arguments that it was made from and any attributes that were changed since.
    There are none for a copy that has lost them."""
    if not (hasattr(made, "_made") or hasattr(made, "_edited")):
        return {}
    bound, edits = _bound(made)
    return bound.arguments | {name: new for name, new in edits.items() if name[0] != "_"}


def _arguments_among(made: Made, changes: Mapping[str, object]) -> list[str]:
    """Those that are for its constructor: that name no attribute, or give an object, such as a
    `Rate`, that it turns into another kind. So is an extension's number that it keeps as given."""

    def is_for_constructor(name: str) -> bool:
        old, new = vars(made).get(name), changes[name]
        if uses_in(new) or (hasattr(made, "_uses") and uses_in(settings_of(made).get(name))):
            return True
        if made._may_freeze and isinstance(old, Real) and isinstance(new, Real):
            given = settings_of(made).get(name)
            return isinstance(given, Real) and given == old
        is_alike = isinstance(new, Node if old is None else type(old))
        return name not in vars(made) or (is_registered(type(new)) and not is_alike)

    public = (name for name in changes if name[0] != "_")
    return [name for name in public if is_for_constructor(name) and name in settings_of(made)]


def remade_with(made: M, settings: Mapping[str, Any]) -> M:
    """Made again by its constructor, with other values for some of its `settings_of`."""
    bound, edits = _bound(made)
    for name, value in settings.items():
        (edits if name in edits else bound.arguments)[name] = value
    again = type(made)(*bound.args, **bound.kwargs)
    if edits:
        vars(again).update(edits)
        again._note_edit(again, edits)
        del again._made
    return again


def stacked(trees: Sequence[Any]) -> Any:
    """Stack pytrees that have the same structure, as for `jax.vmap`.

    Args:
        trees: the pytrees. One that is listed several times is flattened only once.

    Returns:
        One pytree whose every leaf is a NumPy array with a first axis over `trees`.
    """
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
