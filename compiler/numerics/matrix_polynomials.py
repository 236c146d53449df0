"""Rows of polynomials in a sparse matrix of one step, with no negative term.

Rows are taken a block at a time, on just the range of states that they can reach. A long series
for many rows uses Paterson and Stockmeyer's scheme, which leaves most of the work to dense
products: Horner's rule in P^m, with polynomials of degree below m for its coefficients.
"""

from collections.abc import Iterator
from itertools import accumulate, islice, repeat
from typing import Any

import numpy as np

from sojourn.compiler.numerics.arrays import Floats, Integers

_ROWS = 64
"""In a block: enough for a quick dense product, and few enough to reach only a narrow range."""
_FLOPS = 3e10
"""A second's worth of dense products, roughly."""


class Polynomials:
    def __init__(self, step: Any, starts: Integers, terms: int) -> None:
        """`starts` must rise, and each row of `step` must hold its diagonal."""
        self._step, self._stride = step, (m := int(np.clip(1.6 * terms**0.5, 8, 64)))
        self._blocks = np.split(starts, range(_ROWS, len(starts), _ROWS))
        lowest = np.minimum.reduceat(step.indices, step.indptr[:-1])
        highest = np.maximum.reduceat(step.indices, step.indptr[:-1])
        one = np.minimum.accumulate(lowest[::-1])[::-1], np.maximum.accumulate(highest)
        self._near, self._far = ([_repeated(end, n) for end in one] for n in (m, terms))
        width = min(np.mean((self._far[1] - self._far[0])[starts]) + _ROWS, step.shape[0])
        stride = min(np.mean(self._near[1] - self._near[0]) + _ROWS, step.shape[0])
        self.entries = float(len(starts) * width)
        """An upper estimate of how many the rows hold."""
        each = 1e-9 * (1 + step.nnz / step.shape[0])
        stepping = terms * (each * self.entries + 1e-5 * len(self._blocks))
        short = m * (step.shape[0] + len(starts)) * (each * stride + 2e-7)
        striding = short + 3 * terms / m * self.entries * stride / _FLOPS
        self.strides = bool(striding < stepping and step.shape[0] * stride < 5e7)
        self.seconds = float(striding if self.strides else stepping)

    def rows(self, coefficients: Floats) -> Iterator[tuple[Integers, int, Floats]]:
        """Each block of starts, its first column, and its values (polynomial, start, column)."""
        tiles = self._tiles() if self.strides else []
        for block in self._blocks:
            if self.strides:
                yield block, *self._horner(block, coefficients, tiles)
            else:
                yield block, *self._stepped(block, coefficients, self._far)

    def _powers(self, block: Integers, ends: Any) -> tuple[int, int, Iterator[Floats]]:
        """A range of states, and these rows of P^0, P^1, ... on it, transposed."""
        low, high = int(ends[0][block[0]]), int(ends[1][block[-1]]) + 1
        step = self._step[low:high, low:high].T
        first = np.zeros((high - low, len(block)))
        first[block - low, np.arange(len(block))] = 1
        return low, high, accumulate(repeat(step), lambda power, by: by @ power, initial=first)

    def _stepped(self, block: Integers, coefficients: Floats, ends: Any) -> tuple[int, Floats]:
        low, high, powers = self._powers(block, ends)
        size = (high - low) * len(block)
        sums, batch = np.zeros((len(coefficients), size)), int(np.clip(2e6 // size, 1, 64))
        for first in range(0, coefficients.shape[1], batch):
            part = coefficients[:, first : first + batch]
            sums += part @ np.array(list(islice(powers, part.shape[1]))).reshape(-1, size)
        return low, sums.reshape(-1, high - low, len(block)).transpose(0, 2, 1)

    def _tiles(self) -> list[tuple[int, Floats]]:
        """P^m: for each block of rows, its first column and its entries."""
        size = self._step.shape[0]
        blocks = np.split(np.arange(size), range(_ROWS, size, _ROWS))
        found = (self._powers(block, self._near) for block in blocks)
        return [(low, next(islice(powers, self._stride, None)).T) for low, _, powers in found]

    def _horner(
        self, block: Integers, coefficients: Floats, tiles: list[tuple[int, Floats]]
    ) -> tuple[int, Floats]:
        count, m = len(coefficients), self._stride
        padded = np.pad(coefficients, ((0, 0), (0, -coefficients.shape[1] % m)))
        grouped = padded.reshape(count, -1, m).transpose(1, 0, 2).reshape(-1, m)
        near, short = self._stepped(block, grouped, self._near)
        short = short.reshape(-1, count * len(block), short.shape[2])
        low, sums = near, short[-1]
        for addend in short[-2::-1]:
            high = low + sums.shape[1]
            used = range(low // _ROWS, (high - 1) // _ROWS + 1)
            first, last = int(self._near[0][low]), int(self._near[1][high - 1]) + 1
            product = np.zeros((len(sums), last - first))
            for index in used:
                (left, tile), top = tiles[index], index * _ROWS
                a, b = max(low, top), min(high, top + _ROWS)
                c, d = max(left, first), min(left + tile.shape[1], last)
                part = tile[a - top : b - top, c - left : d - left]
                product[:, c - first : d - first] += sums[:, a - low : b - low] @ part
            product[:, near - first : near - first + addend.shape[1]] += addend
            low, sums = first, product
        return low, sums.reshape(count, len(block), -1)

    def matrices(self, coefficients: Floats) -> Floats:
        """All the rows as one dense array (polynomial, start, state)."""
        found = np.zeros((len(coefficients), sum(map(len, self._blocks)), self._step.shape[0]))
        for index, (_, low, values) in enumerate(self.rows(coefficients)):
            found[:, index * _ROWS : (index + 1) * _ROWS, low : low + values.shape[2]] = values
        return found


def _repeated(mapping: Integers, count: int) -> Integers:
    """A map of states, applied so many times."""
    result: Integers = np.arange(len(mapping))
    for bit in reversed(f"{min(count, len(mapping)):b}"):
        result, mapping = mapping[result] if bit == "1" else result, mapping[mapping]
    return result
