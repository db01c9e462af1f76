"""NumPy's sources of randomness as plain values, for they may be a `random_state`."""

from typing import Any

import numpy as np

from randproj._format.fields import Field

_BITS = {
    name: getattr(np.random, name)
    for name in ("MT19937", "PCG64", "PCG64DXSM", "Philox", "SFC64")
}
# NumPy uses the first two as indices, unchecked.
_LARGEST = {"pos": 624, "buffer_pos": 4, "has_uint32": 1, "has_gauss": 1}
_LARGEST_POOL = 256  # words of a SeedSequence, which mixes each with each


def generator_state(value: Any) -> dict[str, Any] | None:
    """Return the state of a source that `generator_from` can make again, else None."""
    if type(value) is np.random.SeedSequence and value.pool_size <= _LARGEST_POOL:
        entropy: Any = np.asarray(value.entropy, object)
        return {
            "kind": "SeedSequence",
            "entropy": [*map(int, entropy.flat)] if entropy.ndim else int(entropy),
            "spawn_key": tuple(map(int, value.spawn_key)),
            "pool_size": value.pool_size,
            "n_children_spawned": value.n_children_spawned,
        }
    if type(value) is np.random.Generator:
        bits, origin = value.bit_generator.state, value.bit_generator.seed_seq
    elif type(value) is np.random.RandomState:
        bits, origin = value.get_state(legacy=False), None
    else:
        return None
    if bits["bit_generator"] not in _BITS:
        return None
    return {"kind": type(value).__name__, "bits": bits, "seed_sequence": origin}


def generator_from(state: Field) -> Any:
    """Invert `generator_state`, with checks."""
    kind = state["kind"].one_of("SeedSequence", "Generator", "RandomState")
    if kind == "SeedSequence":
        entropy = state["entropy"]
        words = entropy.items(list) if type(entropy.value) is list else [entropy]
        for word in *words, *state["spawn_key"].items(tuple):
            word.require(word.of_type(int) >= 0, "not be negative")
        return np.random.SeedSequence(
            entropy.value,
            spawn_key=state["spawn_key"].value,
            pool_size=state["pool_size"].integer(4, _LARGEST_POOL),
            n_children_spawned=state["n_children_spawned"].integer(0, 2**32 - 1),
        )
    stored = state["bits"]
    origin = state["seed_sequence"].of_type(np.random.SeedSequence, type(None))
    bits = _BITS[stored["bit_generator"].one_of(*_BITS)](origin)
    if kind == "Generator":
        _check_like(stored, bits.state)
        bits.state = stored.value
        return np.random.Generator(bits)
    legacy = np.random.RandomState(bits)
    _check_like(stored, legacy.get_state(legacy=False))
    legacy.set_state(stored.value)
    return legacy


def _check_like(state: Field, model: Any) -> None:
    """Accept a state with the keys, types and shapes of a fresh one."""
    for key, value in model.items():
        if isinstance(value, dict):
            _check_like(state[key], value)
        elif isinstance(value, np.ndarray):
            state[key].array(*value.shape, dtypes=[value.dtype])
        elif isinstance(value, int):
            state[key].integer(0, _LARGEST.get(key, 2**128 - 1))
        else:
            state[key].of_type(type(value))
