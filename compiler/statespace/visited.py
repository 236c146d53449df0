"""Sets of packed states, each kept in the form that suits the range of its codes."""

from collections.abc import Callable, Iterator
from itertools import repeat

import numpy as np

from sojourn.compiler.numerics.arrays import Booleans, Integers
from sojourn.compiler.statespace.packing import Codes, Packing

_MOST_FLAGS = 2**27
"""A flag takes a byte, so the flags take 128 MB at most."""


def distinct(codes: Codes) -> Codes:
    """As `np.unique`, whose hashing is several times slower."""
    codes = np.sort(codes)
    return codes[np.append(True, codes[1:] != codes[:-1])] if len(codes) else codes


def among(codes: Codes, ordered: Codes) -> tuple[Integers, Booleans]:
    """Where codes are in a sorted array that is not empty, and whether they are there."""
    place = np.minimum(np.searchsorted(ordered, codes), len(ordered) - 1)
    return place, np.asarray(ordered[place] == codes)


def _keys(codes: Codes, packing: Packing) -> Iterator[bytes]:
    """Long integers with few bits set collide badly in Python's hash tables; bytes do not."""
    return map(int.to_bytes, codes.tolist(), repeat(packing.capacity.bit_length() // 8 + 1))


class Seen:
    """A flag for every code where that fits, else sorted runs, or a set for long integers."""

    def __init__(self, packing: Packing) -> None:
        self._flags = np.zeros(packing.capacity, bool) if packing.capacity <= _MOST_FLAGS else None
        self._set: set[bytes] | None = set() if packing.dtype is object else None
        self._packing = packing
        self._runs: list[Codes] = []
        self.count = 0

    def admit(self, codes: Codes) -> Codes:
        """Add codes, and give the new ones."""
        if self._flags is not None:
            new = distinct(codes[~self._flags[codes]])
            self._flags[new] = True
        elif self._set is not None:
            known, fresh = self._set, []
            for code, key in zip(codes.tolist(), _keys(codes, self._packing), strict=True):
                if key not in known:
                    known.add(key)
                    fresh.append(code)
            new = np.array(fresh, dtype=object)
        else:
            new = distinct(codes)
            for run in reversed(self._runs):
                new = new[~among(new, run)[1]]
            self._add_run(new)
        self.count += len(new)
        return new

    def _add_run(self, run: Codes) -> None:
        while self._runs and len(self._runs[-1]) < 4 * len(run):
            run = np.concatenate([self._runs.pop(), run])
            run.sort()
        if len(run):
            self._runs.append(run)

    def ordered(self) -> Codes:
        if self._flags is not None:
            return np.flatnonzero(self._flags)
        if self._set is not None:
            return np.array(sorted(map(int.from_bytes, self._set)), dtype=object)
        return np.sort(np.concatenate(self._runs))


def numbering(ordered: Codes, packing: Packing) -> Callable[[Codes], Integers]:
    """Gives the places of codes in a sorted array. Raises `LookupError` if one is not there."""
    if len(ordered) == packing.capacity:
        return lambda codes: codes
    if packing.dtype is object:
        places = {key: place for place, key in enumerate(_keys(ordered, packing))}
        return lambda codes: np.fromiter(map(places.__getitem__, _keys(codes, packing)), np.int32)

    def search(codes: Codes) -> Integers:
        place, found = among(codes, ordered)
        if not found.all():
            raise LookupError
        return place

    return search
