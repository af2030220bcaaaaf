"""Random streams that depend on a cell's law and on nothing else."""

from __future__ import annotations

import hashlib
import json
from typing import Any

import numpy as np
from numpy.typing import ArrayLike


def _digest(value: object, size: int) -> int:
    """Return a whole number of `size` bytes that depends on the JSON form of `value` alone."""
    text = json.dumps(value, sort_keys=True, separators=(",", ":"))
    digest = hashlib.blake2b(text.encode(), digest_size=size).digest()
    return int.from_bytes(digest, "little")


def stream_key(seed: int, stream_version: int, law: dict[str, Any]) -> int:
    """Return a stable 128-bit digest of the seed and the values that define a law."""
    return _digest([seed, stream_version, law], 16)


def block_generator(key: int, block: int, salt: int = 0) -> np.random.Generator:
    """Return the generator of one block of replicates; a `salt` makes it independent."""
    entropy = [key, salt] if salt else key
    seed = np.random.SeedSequence(entropy, spawn_key=(block,))
    return np.random.Generator(np.random.SFC64(seed))


def progress_of(rng: np.random.Generator) -> tuple[int, int]:
    """Return numbers that change once a block's generator is drawn from, or spawned from."""
    bits: Any = rng.bit_generator
    return int(bits.state["state"]["state"][3]), bits.seed_seq.n_children_spawned


def numpy_canary(rng: np.random.Generator) -> np.ndarray:
    """Return draws from the distributions that kernels use most."""
    uniform = rng.random(4)
    exponential = rng.standard_exponential(4)
    normal = rng.standard_normal(4)
    gamma = rng.standard_gamma(1.5, 4)
    return np.concatenate([uniform, exponential, normal, gamma])


def canary_digest(draws: ArrayLike) -> int:
    """Return a 64-bit digest of `draws` that overlooks differences in the last bits."""
    rounded = [f"{value:.7e}" for value in np.ravel(draws).tolist()]
    return _digest(rounded, 8)
