"""The thresholds that projections look for, as pieces of kernels. None needs a sort."""

from admmkit._types import Array
from admmkit.kernels.jit import inline


@inline
def onto_simplex(v: Array, total: float) -> None:
    """Replace `v` by the nearest point with no negative entry and this sum.

    That is max(v − τ, 0). Newton's method on the sum reaches τ exactly, from below.
    """
    top = v[0]
    for e in range(v.size):
        top = max(top, v[e])
    for e in range(v.size):  # measured from the largest, a huge v does not swamp the total
        v[e] -= top
    threshold, before = -total, v.size + 1
    while True:
        count, above = 0, 0.0
        for e in range(v.size):
            count += v[e] >= threshold
            above += v[e] if v[e] >= threshold else 0.0
        if not 0 < count < before:
            break
        threshold, before = (above - total) / count, count
    reached = 0.0
    for e in range(v.size):
        v[e] = max(v[e] - threshold, 0.0)
        reached += v[e]
    for e in range(v.size):
        v[e] *= total / reached if reached > 0 else 1.0


@inline
def least_of_largest(v: Array, heap: Array) -> float:
    """Return the least of the ``heap.size`` largest |v|, which are left in `heap`."""
    for e in range(heap.size):
        heap[e] = 0.0
    for e in range(v.size):
        size, place, child = abs(v[e]), 0, 1
        if size <= heap[0]:
            continue
        while child < heap.size:
            if child + 1 < heap.size and heap[child + 1] < heap[child]:
                child += 1
            if heap[child] >= size:
                break
            heap[place] = heap[child]
            place, child = child, 2 * child + 1
        heap[place] = size
    return heap[0]


@inline
def nearest_of(values: Array, z: float) -> float:
    """Return the entry of the sorted `values` that is nearest to `z`."""
    low, high = 0, values.size - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if values[middle] <= z else (low, middle)
    return values[low] if z <= 0.5 * values[low] + 0.5 * values[high] else values[high]
