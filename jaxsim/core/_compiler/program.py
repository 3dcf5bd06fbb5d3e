"""Functions of a model that are compiled once, kept between processes, and never stale.

The code for some arguments is looked for in this order:

1. in memory, by their structure and shapes and a snapshot of any user's code;
2. for a model of registered packages' components, in the store, by its anonymous description;
3. by tracing it, and then looking for the code of the same computation, in memory and in the store;
4. by compiling it.

So a user's code is traced once in each process, and nothing that it reads can be missed there.
"""

from __future__ import annotations

import copy
import functools
import json
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from jaxsim.core._base.packages import package_of
from jaxsim.core._base.timeouts import Lock
from jaxsim.core._compiler import executables, notice, signature, sources, store, xla
from jaxsim.core._compiler.aliases import Aliases
from jaxsim.core._compiler.lowering import Trace, traced, without_collection
from jaxsim.core._compiler.packing import Packing, with_packed_state
from jaxsim.core._compiler.passes.simplify import text_tables
from jaxsim.core._compiler.user_code import Snapshot

_REMEMBERED = 512  # calls
_CALLS: dict[Any, Compiled] = {}  # by their program and kind of arguments, and the code's state
_RECIPES: dict[str, _Recipe] = {}  # by their name in the store
_TRACING = Lock("tracing a model")  # so that runs on several threads trace a program once
_thread = threading.local()
executables.on_forgetting(_CALLS.clear, _RECIPES.clear)


def current_job() -> object:
    """The batch or study that this thread works on, or else a job of its own."""
    return getattr(_thread, "job", None) or object()


@contextmanager
def as_part_of(job: object = None) -> Iterator[None]:
    """Within, take whatever a snapshot cannot follow to be as it was for the job's other runs.
    By default that is the current job, or a new one."""
    before, _thread.job = getattr(_thread, "job", None), job or current_job()
    try:
        yield
    finally:
        _thread.job = before


def state_of(snapshot: Snapshot) -> tuple[Any, ...]:
    """A key that is equal to an earlier one only if a trace from then is still right."""
    return tuple(snapshot.items), current_job() if snapshot.opaque else None, sources.reloaded()


@dataclass(frozen=True)
class _Recipe:
    """All that is needed to call some code, for any model with the same anonymous description.

    Attributes:
        results: the places of the arrays in the results other than the state, in JSON's types.
    """

    code: executables.Code
    texts: list[str]
    results: Any


class Program:
    """A compiled function of the form `(model, state, ...) -> (state, results)`. Call it to run it.

    The results are dicts and lists of arrays. The state that is returned must have the structure of
    the one that was given, unless it is None.

    Args:
        function: the function to compile.
        purpose: a name such as "the step", for messages and for the store of compiled code.
        consumes: if True, the default, the state that is passed in cannot be used afterwards, which
            saves copying it.
        repeats: True only for a program that the engine calls through its own `Repeated`. The
            default is False.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        purpose: str,
        *,
        consumes: bool = True,
        repeats: bool = False,
    ) -> None:
        self._function, self._purpose, self._repeats = function, purpose, repeats
        self._consumed = 1 if consumes else None
        self._last: dict[str, Any] | None = None

    def __getstate__(self) -> dict[str, Any]:
        """For a Dask worker. What it last saw can hold anything that a user's code reads."""
        return vars(self) | {"_last": None}

    def __call__(self, *arguments: Any) -> Any:
        return self.compiled(*arguments)(*arguments)

    def compiled(
        self, *arguments: Any, device: Any = None, quickly: bool = True
    ) -> Callable[..., Any]:
        """Start compiling the function for arguments of certain shapes and types.

        Args:
            arguments: arguments like those of the later calls. They need hold no data.
            device: the JAX device to run on. By default, JAX's default device.
            quickly: if True, the default, it compiles sooner, at some cost to the speed of long
                loops.

        Returns:
            The compiled function. XLA compiles it in the background, and a call waits for that.
        """
        if jax.config.jax_disable_jit:
            return self._function
        leaves, structure = jax.tree.flatten(arguments)
        if any(isinstance(leaf, jax.core.Tracer) for leaf in leaves):
            return self._function  # it becomes part of the user's own `jit` or `grad`
        shapes = tuple((np.shape(leaf), leaf.dtype) for leaf in leaves)
        target = xla.default_device(), xla.uses_command_buffers()
        kind = (self, structure, shapes, quickly, target, signature.settings())
        device = device or xla.default_device()
        roots = signature.code_in(structure)
        if call := _CALLS.get((kind, state_of(Snapshot(roots)))):
            return call.on(device)
        with notice.compiling(), _TRACING, without_collection(), as_part_of():
            # Taken again, since another thread may have been tracing.
            snapshot = Snapshot(roots)
            before = state_of(snapshot)
            if (kind, before) not in _CALLS:
                prepared = self._prepared(structure, shapes, roots, snapshot, device, quickly)
                _CALLS[kind, before] = prepared
            call = _CALLS[kind, before]
            # What the code did itself, such as counting its calls, is no change by the user.
            if (after := state_of(Snapshot(roots))) != before:
                for key in [key for key in _CALLS if key[1] == before]:
                    _CALLS[key[0], after] = _CALLS.pop(key)
            for key in list(_CALLS)[:-_REMEMBERED]:
                del _CALLS[key]
        return call.on(device)

    def _prepared(
        self,
        structure: Any,
        shapes: Any,
        roots: list[Any],
        snapshot: Snapshot,
        device: Any,
        quickly: bool,
    ) -> Compiled:
        executables.make_room()
        arguments = structure.unflatten([jax.ShapeDtypeStruct(*shape) for shape in shapes])
        last, self._last = self._last, _seen(arguments, snapshot)

        def trace(aliases: Aliases) -> _Recipe:
            if notice.explains():
                notice.explain(self._purpose, last, _seen(arguments, snapshot))
            snapshot.clear_traces()
            function, given = self._function, aliases.anonymous(arguments)
            if self._repeats:
                function, given = with_packed_state(function, given)
            own = traced(function, given, self._consumed)
            assert not (aliases.any and "text" in own.primitives), "an alias would be compiled in"
            made = executables.of_trace(own, device, fuse=True, quickly=quickly)
            return _Recipe(made, own.texts, _plain(own))

        ours = not snapshot.foreign and all(isinstance(root, type) for root in roots)
        modules = signature.modules_of(roots) if ours else []
        state = signature.package_state(modules) if ours and sources.is_as_imported() else None
        if state is None:
            return Compiled(trace(Aliases()), Aliases(), structure)
        aliases = Aliases(arguments[0], modules)
        description = signature.described(aliases.anonymous(arguments))
        digests = [sources.source_digest(p) for p in sorted({*map(package_of, modules)})]
        versions = digests, np.__version__, state, signature.settings()
        options = xla.options_for(device), quickly
        key = store.key_of(device, self._purpose, versions, options, description)
        if (recipe := _RECIPES.get(key) or _stored(key, device)) is None:
            try:
                recipe = trace(aliases)
            except Exception:  # again, so that any message has the real names
                return Compiled(trace(Aliases()), Aliases(), structure)
            if sources.is_as_imported():  # tracing may have imported more
                entry = json.dumps([recipe.code.key, recipe.texts, recipe.results])
                store.write(key, entry.encode())
        _RECIPES[key] = recipe
        return Compiled(recipe, aliases, structure, functools.partial(trace, aliases))


def _plain(trace: Trace) -> Any:
    state, results = trace.results
    return json.loads(json.dumps([state is not None, results]))


def _stored(key: str, device: Any) -> _Recipe | None:
    if (entry := store.read(key)) is None:
        return None
    code_key, texts, results = json.loads(entry)
    found = executables.of_key(code_key, device)
    return _Recipe(found, texts, results) if found else None


def _seen(arguments: Sequence[Any], snapshot: Snapshot) -> dict[str, Any]:
    """What to compare with the next model's, to say what differs."""
    found: dict[str, Any] = {}
    if snapshot.opaque:
        found[f"what your code reads through {snapshot.opaque}, which is not followed,"] = object()
    if snapshot.foreign:
        for name, item in snapshot.items:
            found[name] = (*found.get(name, ()), item)
    for name, items in found.items():
        if isinstance(items, tuple) and len(items) == 1 and isinstance(items[0], tuple):
            found[name] = str(items[0][1]) if len(items[0]) == 2 else items
    names = ("model", "state", *(f"argument {k}" for k in range(3, len(arguments) + 1)))
    for name, argument in zip(names, arguments, strict=False):
        found |= signature.described(argument, name)
    return found


class Compiled:
    """Some code, as a function of the arguments of one kind of model with its real names."""

    def __init__(
        self,
        recipe: _Recipe,
        aliases: Aliases,
        structure: Any,
        again: Callable[[], _Recipe] | None = None,
    ) -> None:
        self.code, self._again = recipe.code, again
        self._elsewhere: dict[Any, Compiled] = {}  # by device
        places = structure.unflatten(range(structure.num_leaves))
        anonymous = aliases.anonymous(places)
        self._inputs: list[int] = jax.tree.leaves(anonymous)
        texts = text_tables([aliases.real(text) for text in recipe.texts])
        self._texts = xla.on(self.code.device, texts)
        keeps_state, results = recipe.results
        # The program's first results are the state's arrays, in the anonymous order.
        order = {place: k for k, place in enumerate(jax.tree.leaves(anonymous[1]))}
        state = jax.tree.map(order.get, places[1]) if keeps_state else None
        self._outputs, self._structure = jax.tree.flatten((state, _renamed(results, aliases.real)))

    def __call__(self, *arguments: Any) -> Any:
        leaves = jax.tree.leaves(arguments)
        results = self.ready()([*(leaves[k] for k in self._inputs), *self._texts])
        return self._structure.unflatten([results[k] for k in self._outputs])

    def on(self, device: Any) -> Compiled:
        """The same function, for the like device of another client."""
        if device == self.code.device:
            return self
        if device not in self._elsewhere:
            self.ready()
            other = self._elsewhere[device] = copy.copy(self)
            other.code, other._again = self.code.on(device), None
            other._texts = xla.on(other.code.device, self._texts)
        return self._elsewhere[device]

    def bytes_needed(self) -> int:
        """On its device: its arguments, results and workings."""
        self.ready()
        return self.code.bytes_needed

    def ready(self) -> Callable[[list[Any]], list[Any]]:
        if self._again is not None:
            with suppress(executables.Unloadable):
                return self.code.function()
            with notice.compiling(), _TRACING:
                self.code, self._again = self._again().code, None
        return self.code.function()


class Repeated:
    """A `Compiled` of a program that `repeats`, on one model, each time on the state from the last.
    It gives only the results, as building the state's tree would take longer than a short call."""

    def __init__(self, call: Compiled, model: Any, state: Any) -> None:
        call.ready()
        self._code, self._texts = call.code, call._texts
        leaves, self._structure = jax.tree.flatten((model, state))
        self._order = call._inputs[: len(leaves)]
        inputs, size = [leaves[k] for k in self._order], len(jax.tree.leaves(model))
        self._model = xla.on(self._code.device, inputs[:size])
        self._packing = Packing(inputs[size:])
        self._state = xla.on(self._code.device, self._packing.packed(inputs[size:]))
        self._results = call._structure.children()[1]
        self._outputs = call._outputs[-self._results.num_leaves :]

    def __call__(self, *others: Any) -> Any:
        """The further arguments are arrays."""
        inputs = [*self._model, *self._state, *xla.on(self._code.device, others), *self._texts]
        flat = xla.execute(self._code.executable, inputs)
        self._state = flat[: len(self._state)]
        return self._results.unflatten([flat[k] for k in self._outputs])

    @property
    def state(self) -> Any:
        inputs = [*self._model, *self._packing.unpacked(self._state)]
        return self._structure.unflatten([inputs[k] for k in np.argsort(self._order)])[1]


def wait_for(*functions: Any) -> None:
    """Until these results of `Program.compiled` are ready to be called."""
    for function in functions:
        if isinstance(function, Compiled):
            function.ready()


def _renamed(results: Any, real: Callable[[str], str]) -> Any:
    if isinstance(results, dict):
        return {real(name): _renamed(part, real) for name, part in results.items()}
    return [_renamed(part, real) for part in results] if isinstance(results, list) else results
