"""Screen the candidates of a block of nodes. This runs wherever the backend puts it."""

from __future__ import annotations

import threading
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import combinations, product
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..._core.joint.product_scan import ProductScan
from ..._core.lasso.design import Memo
from ..._core.lasso.rowwise import NodeLikelihood
from ..._core.lasso.table import Workspace
from ...arrays import Floats, Indices, Keys, Singles
from ...design.candidates import Clique
from ...design.low_rank import Factors, workspace
from ...design.planes import Layout
from ...design.problem import Node
from ...runtime.parallel import Poll
from ...solvers.objective import ROUGH_TOL
from .standardised import Columns, Errors, side_by_side

# Nodes at once. BLAS wants many. A long sparse table may take fewer, to keep to so many errors.
MOST_NODES, _FEWEST_NODES, _SPARSE_ERRORS = 128, 16, 2_000_000

_made: WeakKeyDictionary[Layout, dict[tuple[object, ...], Columns]] = WeakKeyDictionary()
_making = threading.RLock()


@dataclass(frozen=True, eq=False)
class Pool:
    """Candidates of one kind: any `order` of some variables, times each given block if any."""

    root: int
    order: int
    variables: Clique
    given: tuple[Clique, ...]
    by_class: Floats  # the price of choosing one, by its selected pairs
    least: float  # the merit that it needs
    barred: Keys  # rows of members


@dataclass(frozen=True, eq=False)
class Job:
    node: Node
    memo: Memo | None
    keys: Keys
    coef: Floats
    listed: Keys  # candidates that are in no pool


@dataclass(frozen=True)
class Found:
    """At one node."""

    listed: Indices  # the best of those
    # By pool: the other members, or -1; and the deviation of its root given the rest, over its own.
    sets: list[Keys] = field(default_factory=list)
    merits: list[Singles] = field(default_factory=list)
    deviations: list[float] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class Scan:
    pools: tuple[Pool, ...]
    factors: Factors
    graph: sparse.csr_matrix
    n_levels: Indices
    centred: bool
    per_coefficient: float
    nobs: float
    count: int

    def columns(self, layout: Layout, root: int, variables: Clique | None = None) -> Columns:
        """They are made once for each layout."""
        with _making:
            made, key = _made.setdefault(layout, {}), (root, self.centred, variables)
            if key not in made and variables is None:
                made[key] = Columns.of_root(layout, root, self.n_levels, self.centred)
            elif key not in made:
                made[key] = self.columns(layout, root).restricted(np.array(variables))
            return made[key]


def scan_block(layout: Layout, jobs: Sequence[Job], scan: Scan, poll: Poll) -> list[Found]:
    has_classes = any(pool.barred.shape[1] == 3 for pool in scan.pools)
    linked = scan.graph[: len(layout.binary) * has_classes].astype(np.uint8).toarray()
    work, found = workspace(layout, scan.factors, poll), []
    most, held, waiting = -(-len(jobs) // -(-len(jobs) // MOST_NODES)), 0, []
    for job in jobs:
        waiting.append(node := _at_node(layout, work, job, scan))
        held += sum(errors.values.size for errors in node.errors.values()) * (not layout.dense)
        is_full = held > _SPARSE_ERRORS and len(waiting) % _FEWEST_NODES == 0
        if is_full or len(waiting) == most or job is jobs[-1]:
            found += _scan_nodes(layout, waiting, scan, linked, poll)
            held, waiting = 0, []
    return found


class _AtNode(NamedTuple):
    variable: int
    errors: dict[int, Errors]  # by root
    listed: Indices


def _at_node(layout: Layout, work: Workspace, job: Job, scan: Scan) -> _AtNode:
    node, errors = job.node, {}
    fitted = NodeLikelihood(
        work, node.kernel(), node.index, job.keys, node.edge, job.memo, ROUGH_TOL
    )
    fitted.locate(job.coef)
    for root in {pool.root for pool in scan.pools}:
        columns = scan.columns(layout, root)
        if any(pool.root == root and _has(pool, node.index) for pool in scan.pools):
            errors[root] = columns.errors(fitted, root, node.index)
        else:
            zeros = np.zeros((columns.widths[node.index], 1), np.float32)
            errors[root] = Errors(np.zeros(1, np.int32), zeros, zeros[:, 0], 1)
    sizes = fitted.gradients(job.listed, fitted.errors()) if len(job.listed) else np.empty(0)
    return _AtNode(node.index, errors, np.argsort(-np.abs(sizes))[: scan.count])


def _scan_nodes(
    layout: Layout, nodes: Sequence[_AtNode], scan: Scan, linked: NDArray[np.uint8], poll: Poll
) -> list[Found]:
    indices, found = np.array([x.variable for x in nodes]), [Found(x.listed) for x in nodes]
    for pool in scan.pools:
        columns = scan.columns(layout, pool.root).restricted(indices, False)
        parts = [node.errors[pool.root] for node in nodes]
        best = _best(layout, scan, pool, columns, parts, linked, poll)
        for mine, index, part, merits, sets in zip(found, indices, parts, *best, strict=True):
            mine.merits.append(merits)
            mine.sets.append(sets if _has(pool, index) else 0 * sets - 1)
            mine.deviations.append(part.deviation)
    return found


def _has(pool: Pool, variable: int) -> bool:
    place = bisect_left(pool.variables, variable)
    return pool.variables[place : place + 1] == (variable,)


def _best(
    layout: Layout,
    scan: Scan,
    pool: Pool,
    nodes: Columns,
    parts: Sequence[Errors],
    linked: NDArray[np.uint8],
    poll: Poll,
) -> tuple[Singles, Keys]:
    """The last member is a variable, unless the node is the only one."""
    variables = scan.columns(layout, pool.root, pool.variables)
    given = Columns.of_given(layout, pool.given) if pool.given else None
    last = variables if pool.order > 1 or given is None else given
    width = pool.barred.shape[1] - 1
    linked = linked[: len(linked) * (width == 2)]
    errors, baselines = side_by_side(parts, layout.share, isinstance(last.matrix, np.ndarray))
    prices = pool.by_class, scan.per_coefficient, scan.nobs, pool.least
    products = ProductScan(
        nodes, errors, baselines, last, pool.barred, linked, *prices, scan.count, width
    )
    for source, runs, first in _leading(pool, variables, given):
        if poll is not None:
            poll()
        for columns in product(*(range(*source.starts[run : run + 2]) for run in runs)):
            products.add(*source.product(columns), source.skews[list(columns)].prod(), first)
        products.keep(source.labels[runs], source.df[runs].prod())
    return products.best()


def _leading(
    pool: Pool, variables: Columns, given: Columns | None
) -> Iterator[tuple[Columns, list[int], int]]:
    """Yield the runs of each leading product, and the first variable that may follow them."""
    if given is not None and pool.order == 2:
        yield from ((given, [run], 0) for run in range(len(pool.given)))
        return
    for runs in combinations(range(len(pool.variables) - 1), max(pool.order - 2, 0)):
        yield variables, list(runs), max(runs, default=-1) + 1
