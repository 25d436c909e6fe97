"""Place the boxes of a graph's nodes so that none overlap. The same graph gets the same places."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, shortest_path

from ..arrays import Floats, Indices

# Lengths are in units of the font's size.
_EDGE = np.array([5.6, 3.6])  # labels are wide, so a level edge is longer than an upright one
_GAP = np.array([1.0, 0.9])  # between boxes, so that the edge between them shows
_MARGIN = np.array([1.8, 1.4])  # between components
_TRIES_UP_TO = 80  # nodes; larger components get one start


def arrange(sizes: Floats, edges: Indices, lengths: Floats, aspect: float) -> Floats:
    """Return centres for boxes of `sizes` (n, 2), in an area about `aspect` times as wide as high.

    `lengths` are those wanted for the `edges` (m, 2), where 1 is the usual one.
    """
    graph = sparse.csr_matrix((lengths, tuple(edges.T.astype(np.int32))), (len(sizes),) * 2)
    n_parts, part_of = connected_components(graph, directed=False)
    parts = [np.flatnonzero(part_of == part) for part in range(n_parts)]
    centres, extents = np.zeros((len(sizes), 2)), np.zeros((n_parts, 2))
    for part, nodes in enumerate(parts):
        placed, half = _component(graph[nodes][:, nodes], sizes[nodes]), sizes[nodes] / 2
        centres[nodes] = placed - (placed - half).min(axis=0)
        extents[part] = (centres[nodes] + half).max(axis=0) + _MARGIN
    for nodes, corner in zip(parts, _packed(extents, aspect), strict=True):
        centres[nodes] += corner
    return centres * [1, -1]  # the largest component goes at the top


def _component(graph: sparse.csr_matrix, sizes: Floats) -> Floats:
    if len(sizes) <= 2:
        return np.outer(np.arange(len(sizes)), [0, _EDGE[1]])
    distance, edges = shortest_path(graph, directed=False), np.column_stack(graph.nonzero())
    # Long names and many edges both need more room.
    wide = max(np.median(sizes[:, 0]) / 4.5, 1) ** np.array([0.9, 0.6])
    unit = _EDGE * wide * np.clip(len(edges) / (2.4 * len(sizes)), 1, 4) ** 0.7
    tries = [
        _separated(_by_stress(distance, np.random.default_rng(seed)) * unit, sizes, seed)
        for seed in range(8 if len(sizes) <= _TRIES_UP_TO else 1)
    ]
    return tries[0] if len(tries) == 1 else min(tries, key=lambda t: _clutter(t, sizes, edges))


def _by_stress(distance: Floats, rng: np.random.Generator) -> Floats:
    """Match distances in the graph, by stress majorisation."""
    n = len(distance)
    weight = (1 - np.eye(n)) / (distance + np.eye(n)) ** 2
    inverse = np.linalg.inv(np.diag(weight.sum(axis=1)) - weight + 1 / n)
    points = rng.normal(size=(n, 2))
    for _ in range(150 if n < 500 else 40):
        apart = np.hypot(*(points.T[:, :, None] - points.T[:, None]))
        pull = weight * distance / np.maximum(apart, 1e-9)
        points = inverse @ (pull.sum(axis=1)[:, None] * points - pull @ points)
    return points


def _separated(points: Floats, sizes: Floats, seed: int) -> Floats:
    """Push overlapping boxes apart, and spread all of them a little whenever that stalls."""
    first, second = np.triu_indices(len(points), 1)
    needed = (sizes[first] + sizes[second]) / 2 + _GAP
    # Boxes at one place would have no direction to part in.
    points = points + np.random.default_rng(seed).uniform(-0.01, 0.01, points.shape)
    for step in range(2000):
        apart = points[first] - points[second]
        hit = np.flatnonzero((np.abs(apart) < needed).all(axis=1))
        if not len(hit):
            break
        depth = needed[hit] - np.abs(apart[hit]) + 0.1
        push = np.sign(apart[hit]) * depth / 2 * np.eye(2)[depth.argmin(axis=1)]
        np.add.at(points, first[hit], push)
        np.add.at(points, second[hit], -push)
        points *= 1.02 if step > 20 else 1
    return points


def _clutter(points: Floats, sizes: Floats, edges: Indices) -> float:
    """Count the edges that pass behind another node's box, and break ties by total length."""
    along = np.linspace(0, 1, 25)[:, None, None]
    samples = points[edges[:, 0]] * along + points[edges[:, 1]] * (1 - along)
    behind: Any = (np.abs(samples[:, :, None] - points) < sizes / 2).all(axis=3).any(axis=0)
    behind[np.arange(len(edges))[:, None], edges] = False
    length = np.hypot(*((points[edges[:, 0]] - points[edges[:, 1]]) / _EDGE).T)
    return float(behind.sum() + length.mean())


def _packed(extents: Floats, aspect: float) -> Floats:
    """Return the corners of rectangles, in the strip whose width lets them be drawn largest."""
    side = np.sqrt(extents.prod(axis=1).sum() * aspect)
    widths = np.unique(np.maximum(side * np.linspace(0.9, 1.5, 13), extents[:, 0].max()))
    packings = [_in_strip(extents, width) for width in widths]
    return min(packings, key=lambda corners: max((corners + extents).max(axis=0) / [aspect, 1]))


def _in_strip(extents: Floats, width: float) -> Floats:
    """Drop each rectangle, largest first, where the pile is lowest."""
    cell = max(width / 200, 0.25)
    spans = np.ceil(extents[:, 0] / cell).astype(int)
    pile, corners = np.zeros(max(int(width / cell), spans.max())), np.zeros_like(extents)
    for part in np.argsort(-extents.prod(axis=1), kind="stable"):
        floors = np.lib.stride_tricks.sliding_window_view(pile, spans[part]).max(axis=1)
        left = int(floors.argmin())
        corners[part] = left * cell, floors[left]
        pile[left : left + spans[part]] = floors[left] + extents[part, 1]
    return corners
