"""Factored semi-Lagrangian fast marching, with its exact tangent and adjoint.

The eikonal equation |grad T| = 1 / v is solved in the form of Fermat's principle (Tsitsiklis,
1995). The time at a node x is the least, over the points y on the box of its neighbours, of

    T(y) + |x - y| / V(v(x), v(y)),

where V is the mean velocity along the segment. Only the nodes' positions enter, so the grid may be
uneven, be sheared by topography, and repeat a coordinate at an interface. A 2-D grid is a 3-D one
with a single y.

T has a cone at the source, which linear interpolation would round off. The unknown is therefore
the mean slowness tau = T / r, where r is the distance from the source (the factored equation of
Fomel, Luo and Zhao, 2009). It is smooth, and constant in uniform ground.

The time is stationary with respect to y, so y may be held fixed while differentiating. Each node's
perturbation is then a weighted sum over at most three earlier nodes: a triangular system, whose
forward substitution is the tangent and whose back substitution is the adjoint.

All the compiled code is in this file, as numba's cache does not notice a change in another.
"""

import heapq
from functools import cache
from itertools import combinations, permutations, product
from math import inf, sqrt
from typing import NamedTuple

import numpy as np
from numba import njit

from _seistomo_kernels.compiling import compiled

_NEWTON_STEPS = 50
_NEWTON_TOLERANCE = 1e-13
"""The relative gain in time that is not worth another step of Newton's method."""

_compiled = compiled(nogil=True, error_model="numpy")
_inlined = njit(forceinline=True, error_model="numpy")


class Stencil(NamedTuple):
    """The box of a node's neighbours, cut into segments and triangles."""

    offsets: np.ndarray
    """[neighbour, 3]: the difference in index along x, y and depth."""
    simplices: np.ndarray
    """[simplex, 3]: the neighbours at its corners, nearest first, padded with the first."""
    first_simplex: np.ndarray
    """Rows first_simplex[n] to first_simplex[n + 1] are those that have neighbour n as a corner."""


class Linearisation(NamedTuple):
    """The derivatives of each node's mean slowness, with a row for each node in upwind order.

    The source counts as one more node after the last of the grid.
    """

    nodes: np.ndarray
    parents: np.ndarray
    """[row, 3]: the corners of the simplex through which the node's ray arrives."""
    by_parent_slowness: np.ndarray
    by_parent_velocity: np.ndarray
    by_own_velocity: np.ndarray


@cache
def stencil(dimensions: int) -> Stencil:
    """Return the 8 neighbours of a 2-D grid or the 26 of a 3-D one, with Kuhn's triangulation."""
    axes = (0, 1, 2) if dimensions == 3 else (0, 2)
    simplices: set[tuple[tuple[int, ...], ...]] = set()
    for order, signs in product(permutations(axes), product((-1, 1), repeat=dimensions)):
        steps = np.eye(3, dtype=int)[list(order)] * np.array(signs)[:, None]
        corners = [tuple(corner) for corner in steps.cumsum(axis=0)]
        for size in range(1, dimensions + 1):
            simplices.update(combinations(corners, size))
    offsets = sorted(simplex[0] for simplex in simplices if len(simplex) == 1)
    rows, first_simplex = [], [0]
    for offset in offsets:
        for simplex in sorted(each for each in simplices if offset in each):
            padded = simplex + simplex[:1] * (3 - len(simplex))
            rows.append([offsets.index(corner) for corner in padded])
        first_simplex.append(len(rows))
    return Stencil(np.array(offsets), np.array(rows), np.array(first_simplex))


@_inlined
def _segment_slowness(start: float, end: float) -> tuple[float, float, float]:
    """Return a segment's mean slowness, and its first two derivatives by the velocity at its end.

    Where velocity is linear, V is the logarithmic mean of its two ends. (2 geometric mean +
    arithmetic mean) / 3 is cheaper, and is within 0.01% of it at a ratio of 2, and 1% at 10.
    """
    geometric = sqrt(start * end)
    slowness = 6 / (4 * geometric + start + end)
    ratio = geometric / end
    slope = (2 * ratio + 1) / 6
    first = -slope * slowness**2
    second = (2 * slope**2 * slowness + ratio / (6 * end)) * slowness**2
    return slowness, first, second


@_inlined
def _difference(points: np.ndarray, head: int, tail: int) -> tuple[float, float, float]:
    return (
        points[head, 0] - points[tail, 0],
        points[head, 1] - points[tail, 1],
        points[head, 2] - points[tail, 2],
    )


@_inlined
def _dot(u: tuple[float, float, float], w: tuple[float, float, float]) -> float:
    return u[0] * w[0] + u[1] * w[1] + u[2] * w[2]


@_inlined
def _distance(
    start: tuple[float, float, float],
    edge_a: tuple[float, float, float],
    edge_b: tuple[float, float, float],
    a: float,
    b: float,
    softening: float,
) -> tuple[float, float, float, float, float, float]:
    """Return d = |start + a edge_a + b edge_b| with its derivatives by a, b, aa, ab and bb."""
    vector = (
        start[0] + a * edge_a[0] + b * edge_b[0],
        start[1] + a * edge_a[1] + b * edge_b[1],
        start[2] + a * edge_a[2] + b * edge_b[2],
    )
    d = sqrt(_dot(vector, vector) + softening**2)
    inverse = 1 / d
    d_a = _dot(vector, edge_a) * inverse
    d_b = _dot(vector, edge_b) * inverse
    d_aa = (_dot(edge_a, edge_a) - d_a * d_a) * inverse
    d_ab = (_dot(edge_a, edge_b) - d_a * d_b) * inverse
    d_bb = (_dot(edge_b, edge_b) - d_b * d_b) * inverse
    return d, d_a, d_b, d_aa, d_ab, d_bb


@_inlined
def _least_time(
    points: np.ndarray,
    velocity: np.ndarray,
    tau: np.ndarray,
    softening: float,
    node: int,
    corners: tuple[int, int, int],
    to_beat: float,
) -> tuple[float, float, float]:
    """Return the least time to a node through the inside of a simplex, and where the ray crosses.

    The crossing is y = y0 + a (y1 - y0) + b (y2 - y0), and Newton's method minimises
    t = r(y) tau(y) + d(y) s(v(y)), where d = |x - y| and s is the segment's slowness. The time is
    infinite if the minimum is on the simplex's border, which is a simplex of its own, or if the
    tangent plane of t shows that it cannot be less than `to_beat`.
    """
    first, second, third = corners
    from_source = _difference(points, first, len(points) - 1)
    from_node = _difference(points, first, node)
    edge_a = _difference(points, second, first)
    edge_b = _difference(points, third, first)
    tau_a, tau_b = tau[second] - tau[first], tau[third] - tau[first]
    v_a, v_b = velocity[second] - velocity[first], velocity[third] - velocity[first]

    a = b = best_a = best_b = 0.0
    best = inf
    times_outside = 0
    for _ in range(_NEWTON_STEPS):
        r, r_a, r_b, r_aa, r_ab, r_bb = _distance(from_source, edge_a, edge_b, a, b, softening)
        d, d_a, d_b, d_aa, d_ab, d_bb = _distance(from_node, edge_a, edge_b, a, b, 0.0)
        s, s_v, s_vv = _segment_slowness(velocity[node], velocity[first] + a * v_a + b * v_b)
        tau_y = tau[first] + a * tau_a + b * tau_b
        t = r * tau_y + d * s
        if t > best:  # The step overshot.
            a, b = (a + best_a) / 2, (b + best_b) / 2
            times_outside = 0
            continue
        best, best_a, best_b = t, a, b
        if second == first:
            break

        t_a = r_a * tau_y + r * tau_a + d_a * s + d * s_v * v_a
        t_b = r_b * tau_y + r * tau_b + d_b * s + d * s_v * v_b
        if t - a * t_a - b * t_b + min(0.0, t_a, t_b) > to_beat:
            return inf, 0.0, 0.0

        # The first part of the Hessian is never negative, and serves alone where t is not convex.
        convex_aa = r_aa * tau_y + d_aa * s + d * s_vv * v_a * v_a
        convex_ab = r_ab * tau_y + d_ab * s + d * s_vv * v_a * v_b
        convex_bb = r_bb * tau_y + d_bb * s + d * s_vv * v_b * v_b if third != first else 1.0
        t_aa = convex_aa + 2 * (r_a * tau_a + d_a * s_v * v_a)
        t_ab = convex_ab + r_a * tau_b + r_b * tau_a + s_v * (d_a * v_b + d_b * v_a)
        t_bb = convex_bb + 2 * (r_b * tau_b + d_b * s_v * v_b)
        if t_aa <= 0 or t_aa * t_bb <= t_ab**2:
            t_aa, t_ab, t_bb = convex_aa, convex_ab, convex_bb
        determinant = t_aa * t_bb - t_ab**2
        if not determinant > 0:  # The simplex has collapsed at an interface.
            return inf, 0.0, 0.0
        step_a = (t_ab * t_b - t_bb * t_a) / determinant
        step_b = (t_ab * t_a - t_aa * t_b) / determinant
        if -(t_a * step_a + t_b * step_b) < _NEWTON_TOLERANCE * t:
            break

        a, b = a + step_a, b + step_b
        if a < 0 or b < 0 or a + b > 1:
            times_outside += 1
            a, b = max(a, 0.0), max(b, 0.0)
            excess = max(a + b, 1.0)
            a, b = a / excess, b / excess
            if times_outside == 3 or (a == best_a and b == best_b):
                return inf, 0.0, 0.0
    return best, best_a, best_b


@_compiled
def march(
    points: np.ndarray,
    velocity: np.ndarray,
    shape: tuple[int, int, int],
    box: Stencil,
    source_cell: np.ndarray,
    source_weights: np.ndarray,
    wanted: np.ndarray,
    softening: float,
) -> tuple[np.ndarray, Linearisation]:
    """Return the mean slowness at the nodes, and its derivatives upwind of the wanted ones.

    `points` [node, 3] and `velocity` end with an entry for the source. Straight rays start the
    march at the nodes `source_cell`, which `source_weights` interpolate to the source. It ends once
    the nodes in the mask `wanted` are known.

    Distances from the source are sqrt(r^2 + softening^2), so that none is zero.
    """
    source = len(points) - 1
    offsets, simplices, first_simplex = box
    strides = (offsets[:, 0] * shape[1] + offsets[:, 1]) * shape[2] + offsets[:, 2]
    radius = np.empty(source)
    for node in range(source):
        ray = _difference(points, node, source)
        radius[node] = sqrt(_dot(ray, ray) + softening**2)

    tau = np.zeros(source + 1)
    time = np.full(source, inf)
    parents = np.full((source, 3), source, np.int32)
    crossing = np.zeros((source, 2))
    for node in source_cell:
        time[node] = radius[node] * _segment_slowness(velocity[node], velocity[source])[0]
    # The nodes that enclose the source come first, as rays to nearer nodes may pass between them.
    front = [
        (0.0 if source_weights[corner] > 0 else time[node], node)
        for corner, node in enumerate(source_cell)
    ]
    heapq.heapify(front)

    known = np.zeros(source, np.bool_)
    known_neighbours = np.zeros(source, np.int64)  # Bit n is set once neighbour n is known.
    order = np.empty(source, np.int32)
    count, missing = 0, wanted.sum()
    while missing:
        newest = heapq.heappop(front)[1]
        if known[newest]:
            continue
        known[newest] = True
        tau[newest] = time[newest] / radius[newest]
        order[count] = newest
        count += 1
        missing -= wanted[newest]

        column, k = divmod(newest, shape[2])
        i, j = divmod(column, shape[1])
        for n in range(len(offsets)):
            node = newest - strides[n]  # The node whose neighbour n is the newest.
            inside = (
                0 <= i - offsets[n, 0] < shape[0]
                and 0 <= j - offsets[n, 1] < shape[1]
                and 0 <= k - offsets[n, 2] < shape[2]
            )
            if not inside or known[node]:
                continue
            known_neighbours[node] |= 1 << n
            before = time[node]
            for row in range(first_simplex[n], first_simplex[n + 1]):
                first, second, third = simplices[row, 0], simplices[row, 1], simplices[row, 2]
                if (1 << first | 1 << second | 1 << third) & ~known_neighbours[node]:
                    continue
                corners = (node + strides[first], node + strides[second], node + strides[third])
                t, a, b = _least_time(points, velocity, tau, softening, node, corners, time[node])
                if t < time[node]:
                    time[node] = t
                    parents[node, 0], parents[node, 1], parents[node, 2] = corners
                    crossing[node, 0], crossing[node, 1] = a, b
            if time[node] < before:
                heapq.heappush(front, (time[node], node))

    nodes = _upwind_of(wanted, order[:count], parents)
    return tau, _linearise(points, velocity, radius, softening, nodes, parents, crossing)


@_compiled
def _upwind_of(wanted: np.ndarray, order: np.ndarray, parents: np.ndarray) -> np.ndarray:
    """Return, in their order, the nodes on which the wanted ones depend."""
    needed = np.zeros(len(wanted) + 1, np.bool_)
    needed[:-1] = wanted
    for node in order[::-1]:
        if needed[node]:
            for corner in range(3):
                needed[parents[node, corner]] = True
    return order[needed[order]]


@_compiled
def _linearise(
    points: np.ndarray,
    velocity: np.ndarray,
    radius: np.ndarray,
    softening: float,
    nodes: np.ndarray,
    parents: np.ndarray,
    crossing: np.ndarray,
) -> Linearisation:
    """Differentiate tau(x) = (r(y) tau(y) + |x - y| s) / r(x), with each crossing y held fixed."""
    source = len(points) - 1
    by_parent_slowness = np.empty((len(nodes), 3))
    by_parent_velocity = np.empty((len(nodes), 3))
    by_own_velocity = np.empty(len(nodes))
    for row, node in enumerate(nodes):
        first, second, third = parents[node, 0], parents[node, 1], parents[node, 2]
        a, b = crossing[node, 0], crossing[node, 1]
        edge_a = _difference(points, second, first)
        edge_b = _difference(points, third, first)
        if first == source:
            r, d = 0.0, radius[node]
        else:
            r = _distance(_difference(points, first, source), edge_a, edge_b, a, b, softening)[0]
            d = _distance(_difference(points, first, node), edge_a, edge_b, a, b, 0.0)[0]
        v_y = (1 - a - b) * velocity[first] + a * velocity[second] + b * velocity[third]
        by_own_velocity[row] = d * _segment_slowness(v_y, velocity[node])[1] / radius[node]
        by_crossing_velocity = d * _segment_slowness(velocity[node], v_y)[1] / radius[node]
        for corner, weight in enumerate((1 - a - b, a, b)):
            by_parent_slowness[row, corner] = weight * r / radius[node]
            by_parent_velocity[row, corner] = weight * by_crossing_velocity
    return Linearisation(
        nodes, parents[nodes], by_parent_slowness, by_parent_velocity, by_own_velocity
    )


@_compiled
def tangent(linear: Linearisation, velocity_change: np.ndarray) -> np.ndarray:
    """Return the first-order change in the mean slowness, by forward substitution."""
    tau_change = np.zeros(len(velocity_change))
    for row, node in enumerate(linear.nodes):
        total = linear.by_own_velocity[row] * velocity_change[node]
        for corner in range(3):
            parent = linear.parents[row, corner]
            total += linear.by_parent_slowness[row, corner] * tau_change[parent]
            total += linear.by_parent_velocity[row, corner] * velocity_change[parent]
        tau_change[node] = total
    return tau_change


@_compiled
def adjoint(linear: Linearisation, adjoint_source: np.ndarray) -> np.ndarray:
    """Return the transpose of `tangent` applied to values at the nodes, by back substitution."""
    state = adjoint_source.copy()
    gradient = np.zeros(len(state))
    for row in range(len(linear.nodes) - 1, -1, -1):
        node = linear.nodes[row]
        value = state[node]
        gradient[node] += linear.by_own_velocity[row] * value
        for corner in range(3):
            parent = linear.parents[row, corner]
            state[parent] += linear.by_parent_slowness[row, corner] * value
            gradient[parent] += linear.by_parent_velocity[row, corner] * value
    return gradient
