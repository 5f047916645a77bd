"""An order of elimination for a sparse symmetric matrix, with the size of its factor."""

from typing import Any

import numpy as np

from admmkit.kernels.jit import inline, kernel

_WAITING, _DENSE, _CLIQUE, _ABSORBED = range(4)


@kernel
def minimum_degree(starts: Any, neighbors: Any, most_entries: float, most_work: float) -> Any:
    """Return the unknowns by approximate minimum degree, and Σc and Σc² over the columns of L.

    The pattern must be symmetric, with a full diagonal.

    c counts a column's entries. It gives up, with lower bounds, once a sum is beyond its limit.
    An unknown that is eliminated stands for the clique of its neighbours, so that the graph never
    grows (Amestoy, Davis and Duff, 1996). Dense rows go last, since they would slow the search.
    """
    n, lists, ends = starts.size - 1, neighbors.copy(), starts[1:].copy()
    table = np.zeros((8, n), np.int64)
    order, state, seen, outside = table[0], table[1], table[2], table[3]
    first, last, size = table[4], table[5], table[6]
    members, used, left = np.empty(2 * n, np.int32), 0, 0
    # The unknowns of degree d form a ring through the place n + d.
    after, before = np.arange(2 * n + 1), np.arange(2 * n + 1)
    for i in range(n):
        if ends[i] - starts[i] > 20 + 2 * n**0.5:
            state[i], left = _DENSE, left + 1
            order[n - left] = i
        else:
            _move(after, before, i, n + ends[i] - starts[i] - 1)
    entries, work, least = 0.0, 0.0, 0
    for k in range(1, n - left + 1):
        while after[n + least] == n + least:
            least += 1
        order[k - 1] = p = after[n + least]
        _move(after, before, p, p)
        if used + n > members.size:
            members = np.concatenate((members, members))
        # The clique of p joins its neighbours and the cliques that it is in.
        first[p], seen[p] = used, k
        for e in lists[starts[p] : ends[p]]:
            for at in range(first[e], last[e]) if state[e] == _CLIQUE else range(-1, 0):
                i = members[at] if at >= 0 else e
                if seen[i] != k and state[i] <= _DENSE:
                    members[used], seen[i], used = i, k, used + 1
                    size[p] += state[i] == _WAITING
            state[e] = _ABSORBED if state[e] == _CLIQUE else state[e]
        state[p], last[p], c = _CLIQUE, used, used - first[p] + 1.0
        if entries + c * c / 2 > most_entries or work + c**3 / 3 > most_work:
            return order, entries + c * c / 2, work + c**3 / 3
        entries, work = entries + c, work + c * c
        for i in members[first[p] : used]:
            for e in lists[starts[i] : ends[i] if state[i] == _WAITING else 0]:
                if state[e] == _CLIQUE and e != p:  # count its members outside the new clique
                    outside[e], seen[e] = (outside[e] if seen[e] == k else size[e]) - 1, k
        for i in members[first[p] : used]:
            if state[i] == _WAITING:
                degree, kept = size[p] - 1, starts[i]
                for e in lists[starts[i] : ends[i]]:
                    if (state[e] == _CLIQUE and e != p) or (state[e] <= _DENSE and seen[e] != k):
                        degree += outside[e] if state[e] == _CLIQUE else state[e] == _WAITING
                        lists[kept], kept = e, kept + 1
                lists[kept], ends[i], degree = p, kept + 1, min(degree, n - k)
                _move(after, before, i, n + degree)
                least = min(least, degree)
    return order, entries + left * (left + 1) / 2, work + left**3 / 3


@inline
def _move(after: Any, before: Any, i: int, place: int) -> None:
    """Take `i` out of its ring, and put it after `place`."""
    after[before[i]], before[after[i]] = after[i], before[i]
    after[i] = before[i] = i
    after[i], before[i] = after[place], place
    before[after[place]] = i
    after[place] = i
