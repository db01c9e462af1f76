"""Task graphs, written as calls that return keys."""

import hashlib
import pickle
import uuid
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from randproj._runtime.config import config_context

Array: TypeAlias = Any  # a dask.array.Array
Key: TypeAlias = tuple[Any, ...]  # stands for the result of a task

FAN_IN = 4  # results that one task of a reduction combines


def import_dask() -> Any:
    """Return the package, with `dask.array` loaded."""
    try:
        import dask.array
    except ImportError as error:
        raise ImportError(
            "randproj.dask needs Dask: run `pip install 'randproj[dask]'`."
        ) from error
    return dask


def frozen(value: object) -> bytes:
    """Pickle an object, so that no later change to it reaches a task."""
    import cloudpickle  # comes with Dask, and takes the lambdas of foreign objects

    return cloudpickle.dumps(value)


def _run(function: Callable[..., Any], *inputs: Any) -> Any:
    # Dask already runs a task on each core. An overflow shows in the result itself.
    with config_context(num_threads=1, progress=False), np.errstate(all="ignore"):
        return function(*inputs)


class Graph:
    """Tasks on the chunks of some arrays.

    Graphs share keys only if they read the same arrays and have the same `identity`,
    which must then settle every task. Without one, the keys are unique.
    """

    def __init__(self, *arrays: Array, identity: bytes | None = None) -> None:
        layout = repr([(array.name, array.chunks) for array in arrays]).encode()
        digest = hashlib.sha256(layout + (identity or uuid.uuid4().bytes))
        self._arrays, self._token = arrays, digest.hexdigest()[:32]
        self._tasks: dict[Key, Any] = {}

    def call(self, function: Callable[..., Any], *inputs: Any, **fixed: Any) -> Key:
        """Add a task. `inputs` are keys or lists of keys, and `fixed` is plain data.

        A task may be run again, and others read its inputs, so it must not change them.
        """
        key = f"{function.__name__.strip('_')}-{self._token}", len(self._tasks)
        self._tasks[key] = (partial(_run, partial(function, **fixed)), *inputs)
        return key

    def share(self, pickled: bytes) -> Key:
        """Add an object, of which the tasks of a worker use one copy and its tables."""
        return self.call(_shared, pickled=pickled)

    def reduce(
        self, combine: Callable[..., Any], keys: Sequence[Key], **fixed: Any
    ) -> Key:
        """Combine results in a tree, keeping their order."""
        while len(keys) > 1:
            groups = (keys[i : i + FAN_IN] for i in range(0, len(keys), FAN_IN))
            keys = [
                self.call(combine, list(g), **fixed) if g[1:] else g[0] for g in groups
            ]
        return keys[0]

    def compute(self, keys: Key | list[Key], scheduler: Any = None) -> Any:
        """Run what these results need, by default on the current scheduler."""
        dask, root = import_dask(), self.call(_result, keys)
        from dask.delayed import Delayed

        name = f"randproj-{self._token}"
        graph = self._layered(name, self._tasks)
        return dask.compute(Delayed(root, graph, layer=name), scheduler=scheduler)[0]

    def array(self, keys: list[list[Key]], chunks: Any, meta: Any) -> Array:
        """Return the lazy matrix with these blocks, whose type is that of `meta`."""
        name = f"randproj-{self._token}"
        aliases = {
            (name, i, j): key for i, row in enumerate(keys) for j, key in enumerate(row)
        }
        graph = self._layered(name, self._tasks | aliases)
        if not _has_expressions():
            return import_dask().array.Array(graph, name, chunks, meta=meta)
        from dask.array._array_expr._collection import from_graph

        return from_graph(dict(graph), meta, chunks, list(aliases), "randproj")

    def _layered(self, name: str, tasks: dict[Key, Any]) -> Any:
        from dask.highlevelgraph import HighLevelGraph

        tasks = dict(tasks)
        for array in self._arrays if _has_expressions() else ():
            # The graph of an expression may know its chunks by another name.
            for key in import_dask().core.flatten(array.__dask_keys__()):
                if key[0] != array.name:
                    tasks[array.name, *key[1:]] = key
        return HighLevelGraph.from_collections(name, tasks, self._arrays)


def _has_expressions() -> bool:
    """Say whether Dask was imported with ``array.query-planning``."""
    return hasattr(import_dask().array.Array, "expr")


def _shared(pickled: bytes) -> Any:
    return pickle.loads(pickled)


def _result(value: Any) -> Any:
    return value


def total(parts: list[Any]) -> Any:
    """Add arrays."""
    return sum(parts[1:], parts[0])
