"""The order in which to eliminate a sparse matrix's columns, and the factor's pattern that follows.

See the matrix as a graph. Eliminating a node joins all its neighbours into a clique, and they are
its column of the factor. So take next the node with the fewest neighbours, by the approximate count
of Amestoy, Davis and Duff (1996). In a mixed model that takes the largest term's levels first.

The search stops as soon as what remains is better treated as dense. That is why it is done here: a
library's ordering goes on to the end, which for two large crossed factors takes a minute.
"""

import heapq

import numpy as np

from inla_core.limits import LIMITS, check_limit
from inla_core.numerics.arrays import Indices, Ints
from inla_core.numerics.cholesky import Pattern
from inla_core.numerics.compiled import kernel

_DENSE_SHARE, _DENSE_HEIGHT = 0.25, 24
"""LAPACK does a product about 16 times as fast as a sparse loop. So it wins once a column would
fill a quarter of what remains, and this many rows more, since it is slower on small blocks."""
_SMALLEST_BLOCK = 40
"""Below this size, calling LAPACK costs more than it saves."""
_HUB = 10.0
"""A node with over this many times √size neighbours goes last, and its count is not kept up."""
_LIMIT = "entries in the Cholesky factor of its crossed terms"


def sparse_pattern(first: Ints, second: Ints, size: int) -> Pattern:
    """The pattern for a symmetric matrix of this size, with entries at (first, second)."""
    pairs = np.sort((np.minimum(first, second) * size + np.maximum(first, second))[first != second])
    edges = np.column_stack(np.divmod(pairs[np.diff(pairs, prepend=-1) > 0], size))
    position, heights, below = _minimum_degree(edges, size, LIMITS[_LIMIT])
    rest = np.flatnonzero(position < 0)
    position[rest] = np.arange(len(heights), size)
    starts = np.cumsum(np.concatenate([[0], heights + 1, np.arange(len(rest), 0, -1)]))
    check_limit(_LIMIT, starts[-1])
    rows = _rows(starts, len(heights), position[below])
    dense = len(heights) if len(rest) >= _SMALLEST_BLOCK else size
    return Pattern(position, starts.astype(np.uint32), rows, dense)


@kernel
def _cliques_by_node(edges: Ints, size: int) -> tuple[Ints, Ints, Ints]:
    """Each edge is a clique of two. Node v's are cliques[begins[v] : ends[v]]."""
    begins = np.zeros(size + 1, np.int64)
    for node in edges.ravel():
        begins[node + 1] += 1
    begins = np.cumsum(begins)[:-1]
    ends, cliques = begins.copy(), np.empty(edges.size, np.int64)
    for place, node in enumerate(edges.ravel()):
        cliques[ends[node]] = place // 2
        ends[node] += 1
    return begins, ends, cliques


@kernel
def _minimum_degree(edges: Ints, size: int, most: int) -> tuple[Ints, Ints, Ints]:
    """Each node's turn, or −1 if it is left; and the number and list of neighbours at each turn."""
    begins, ends, cliques = _cliques_by_node(edges, size)
    degree = ends - begins
    hub = degree > _HUB * np.sqrt(size)
    # Clique c has members[opens[c] : opens[c + 1]], and is dead once a later clique covers it.
    members, used = edges.ravel().copy(), edges.size
    opens, alive = 2 * np.arange(len(edges) + size + 1), np.ones(len(edges) + size, np.bool_)
    outside, counted = np.zeros(len(alive), np.int64), np.full(len(alive), -1)
    position, met, turn = np.full(size, -1), np.full(size, -1), 0
    queue = [degree[node] * size + node for node in range(size)]
    heapq.heapify(queue)
    while queue and used <= most:
        fewest, pivot = divmod(heapq.heappop(queue), size)
        if position[pivot] >= 0 or fewest != degree[pivot] or hub[pivot]:
            continue
        if used + size > len(members):
            members = np.concatenate((members, np.empty(used + size, np.int64)))
        new, count, met[pivot] = len(edges) + turn, 0, pivot
        for clique in cliques[begins[pivot] : ends[pivot]]:
            for node in members[opens[clique] : opens[clique + 1] if alive[clique] else 0]:
                if met[node] != pivot:
                    met[node], members[used + count] = pivot, node
                    count += 1
            alive[clique] = False
        if count > _DENSE_SHARE * (size - turn) + _DENSE_HEIGHT:
            break
        neighbours, position[pivot], opens[new + 1] = members[used:][:count], turn, used + count
        used, turn = used + count, turn + 1
        # A neighbour now has the new clique, and what its other cliques hold outside that.
        for node in neighbours:
            for clique in cliques[begins[node] : 0 if hub[node] else ends[node]]:
                if counted[clique] != pivot:
                    counted[clique], outside[clique] = pivot, opens[clique + 1] - opens[clique]
                outside[clique] -= 1
        for node in neighbours:
            if hub[node]:
                continue
            kept, total = begins[node], count - 1
            for clique in cliques[begins[node] : ends[node]]:
                alive[clique] &= outside[clique] > 0
                if alive[clique]:
                    cliques[kept], kept, total = clique, kept + 1, total + outside[clique]
            cliques[kept], ends[node], degree[node] = new, kept + 1, min(total, size)
            heapq.heappush(queue, degree[node] * size + node)
    bounds = opens[len(edges) : len(edges) + turn + 1]
    return position, bounds[1:] - bounds[:-1], members[edges.size : used]


@kernel
def _rows(starts: Ints, sparse: int, below: Ints) -> Indices:
    """Each stored entry's row: `below` for the first `sparse` columns, and all rows after that."""
    rows = np.empty(starts[-1], np.uint32)
    for j in range(len(starts) - 1):
        column = rows[starts[j] : starts[j + 1]]
        for k in range(len(column)):
            column[k] = below[starts[j] - j + k - 1] if k and j < sparse else j + k
        if j < sparse and len(column) > 2:
            column.sort()
    return rows
