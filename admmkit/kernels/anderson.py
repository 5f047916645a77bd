"""Anderson's acceleration of a fixed-point iteration (type II), as pieces of a kernel."""

import math
from typing import Any, NamedTuple

import numpy as np

from admmkit._types import Array
from admmkit.kernels.jit import lean_kernel

#: The share of each squared change that is added to the Gram matrix, which may be singular.
_RIDGE = 1e-12


class Memory(NamedTuple):
    """The last image f and residual g, and rings of their changes from step to step."""

    f: Array
    g: Array
    df: Array
    dg: Array
    #: The products of the rows of `dg` with each other, and in a last row with `g`.
    gram: Array
    #: The squared length of each change of f.
    moves: Array
    #: In its one entry, how many images it has seen.
    seen: Any


def empty_memory(length: int, size: int) -> Memory:
    """Return room for `length` changes of vectors of this size."""
    vectors, rings = np.zeros((2, size if length else 0)), np.zeros((2, length, size))
    gram, seen = np.zeros((length + 1, length)), np.zeros(1, np.intp)
    return Memory(vectors[0], vectors[1], rings[0], rings[1], gram, np.zeros(length), seen)


@lean_kernel
def remember(memory: Memory, f: Array, g: Array, weights: Array) -> None:
    """Add an image and its residual. `g` is already scaled by the roots of `weights`."""
    length, seen = len(memory.df), memory.seen[0]
    if seen:
        slot, move = (seen - 1) % length, 0.0
        df, dg = memory.df[slot], memory.dg[slot]
        for e in range(f.size):
            df[e], dg[e] = f[e] - memory.f[e], g[e] - memory.g[e]
            move += weights[e] * df[e] * df[e]
        memory.moves[slot] = move
        for i in range(min(seen, length)):
            other, with_change, with_residual = memory.dg[i], 0.0, 0.0
            for e in range(f.size):
                with_change += other[e] * dg[e]
                with_residual += other[e] * g[e]
            memory.gram[i, slot] = memory.gram[slot, i] = with_change
            memory.gram[length, i] = with_residual
    for e in range(f.size):
        memory.f[e], memory.g[e] = f[e], g[e]
    memory.seen[0] += 1


@lean_kernel
def extrapolate(memory: Memory, work: Array, out: Array) -> bool:
    """Fill `out` with the mix of images whose residual is least. Say whether there is one.

    `work` has the shape of the Gram matrix.
    """
    length = len(memory.df)
    count, mix = min(memory.seen[0] - 1, length), work[length]
    for i in range(count):  # Cholesky's factor, and the forward solve with it
        for j in range(i + 1):
            rest = memory.gram[i, j]
            if i == j:
                rest += _RIDGE * (rest + memory.moves[i])
            for p in range(j):
                rest -= work[i, p] * work[j, p]
            if i == j and not 0 < rest < math.inf:
                return False
            work[i, j] = 1 / math.sqrt(rest) if i == j else rest * work[j, j]
        rest = memory.gram[length, i]
        for p in range(i):
            rest -= work[i, p] * mix[p]
        mix[i] = rest * work[i, i]
    for e in range(out.size if count > 0 else 0):
        out[e] = memory.f[e]
    for i in range(count - 1, -1, -1):
        share, df = mix[i] * work[i, i], memory.df[i]
        for p in range(i):
            mix[p] -= work[i, p] * share
        for e in range(out.size):
            out[e] -= share * df[e]
    return count > 0
