"""Random streams that depend on a cell's law and on nothing else."""

from __future__ import annotations

import hashlib
import json
from typing import Any

import numpy as np


def _digest(value: Any, size: int) -> int:
    text = json.dumps(value, sort_keys=True, separators=(",", ":"))
    return int.from_bytes(hashlib.blake2b(text.encode(), digest_size=size).digest(), "little")


def stream_key(seed: int, stream_version: int, law: dict[str, Any]) -> int:
    """Return a stable 128-bit digest of the seed and the values that define a law."""
    return _digest([seed, stream_version, law], 16)


def block_generator(key: int, block: int, salt: int = 0) -> np.random.Generator:
    """Return the generator of one block of replicates; a `salt` makes it independent."""
    entropy = [key, salt] if salt else key
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(entropy, spawn_key=(block,))))


def numpy_canary(rng: np.random.Generator) -> np.ndarray:
    """Return draws from the distributions that kernels use most."""
    draws = (rng.random, rng.standard_exponential, rng.standard_normal)
    return np.concatenate([*(draw(4) for draw in draws), rng.standard_gamma(1.5, 4)])


def canary_digest(draws: Any) -> int:
    """Return a 64-bit digest of `draws` that overlooks differences in the last bits."""
    return _digest([f"{value:.7e}" for value in np.ravel(draws).tolist()], 8)
