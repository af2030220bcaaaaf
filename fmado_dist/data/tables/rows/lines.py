"""Stretches of a large text, handled without a copy: fresh memory costs as much as parsing."""

from __future__ import annotations

import io
import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

_BLOCK_SIZE = 2**18


@dataclass(frozen=True)
class Lines:
    """The whole lines from `start` to `end` of a text."""

    text: str
    start: int
    end: int

    @classmethod
    def of(cls, text: str) -> Lines:
        return cls(text, 0, len(text))

    def __str__(self) -> str:
        return self.text[self.start : self.end]

    def __contains__(self, part: str) -> bool:
        return self.text.find(part, self.start, self.end) >= 0

    def first(self, count: int) -> Lines:
        end = self.start
        for _ in range(count):
            end = self._next_start(end)
        return Lines(self.text, self.start, end)

    def last(self, count: int) -> Lines:
        start = self.end
        for _ in range(count):
            start = max(self.text.rfind("\n", self.start, max(start - 1, 0)) + 1, self.start)
        return Lines(self.text, start, self.end)

    def without_ends(self, first: int, last: int) -> Lines:
        return Lines(self.text, self.first(first).end, self.last(last).start)

    def split(self, size: int) -> list[Lines]:
        """Cut into stretches of about `size` characters."""
        cuts = [self.start]
        while cuts[-1] < self.end:
            cuts.append(self._next_start(cuts[-1] + size))
        return [Lines(self.text, start, end) for start, end in itertools.pairwise(cuts)]

    def blocks(self) -> Iterator[bytes]:
        """Yield the lines as UTF-8, a few at a time."""
        return (str(block).encode() for block in self.split(_BLOCK_SIZE))

    def are_filled(self) -> np.ndarray:
        """Tell of each line whether it has a character."""
        filled = [np.zeros(0, dtype=bool)]
        for block in self.blocks():
            ended = block if block.endswith(b"\n") else block + b"\n"
            ends = np.flatnonzero(np.frombuffer(ended, np.uint8) == ord("\n"))
            filled.append(np.diff(ends, prepend=-1) > 1)
        return np.concatenate(filled)

    def open(self) -> io.TextIOBase:
        return _Stream(self)

    def _next_start(self, position: int) -> int:
        line_end = self.text.find("\n", position, self.end)
        return self.end if line_end < 0 else line_end + 1


class _Stream(io.TextIOBase):
    def __init__(self, lines: Lines) -> None:
        self._lines = lines
        self._position = lines.start

    def read(self, size: int | None = -1) -> str:
        start = self._position
        end = self._lines.end
        self._position = end if size is None or size < 0 else min(start + size, end)
        return self._lines.text[start : self._position]
