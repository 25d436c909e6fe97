"""The joint pseudo-likelihood of fixed terms: its value, and its quadratic model."""

from __future__ import annotations

import threading
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg
from scipy.sparse.linalg import LinearOperator, cg

from .._core.blocks import Blocks
from .._core.pseudo import Nodes
from .._core.quadratic import least_damping
from .._core.table import Table, Workspace
from ..arrays import Floats, Keys
from ..design.problem import Problem, UnpenalisedBlock
from ..design.terms import ByNode, with_nodes
from ..messages import warn_not_converged
from ..runtime.budgets import check_refit
from ..runtime.parallel import Runner

_THREADS_FROM = 20_000  # groups in all; with fewer, handing out the work takes longer than doing it
_DENSE_UP_TO = 6000  # terms: 300 MB
_MOST_ITERATIONS = 3000


@dataclass(frozen=True)
class Quadratic:
    """The Newton model in the terms, with each node's own coefficients eliminated."""

    gradient: Floats  # of all coefficients, before elimination
    reduced: Floats
    blocks: Blocks
    ridge: Floats  # of the terms
    curvature: Floats  # the terms' Hessian diagonal, before elimination
    own_decrements: Floats  # by node
    variances: Floats  # by node: the mean conditional variance of T(x)
    factors: Floats  # as Nodes.differentiate writes them
    node_gradient: Floats
    node_reduced: Floats

    def dense(self) -> Floats:
        matrix = self.blocks.dense()
        matrix[np.diag_indices_from(matrix)] += self.ridge
        return matrix

    def solve(self, right: Floats, accuracy: float) -> Floats:
        """Solve for a vector, or for the columns of a matrix.

        Conjugate gradients get as much time as a Cholesky factorisation would take.
        """
        size, columns = len(self.ridge), np.atleast_2d(right.T)
        if right.size == 0:
            return right
        budget = int(size**3 / 50 / (len(self.blocks) + 30_000) / len(columns))
        if size > _DENSE_UP_TO:
            budget = _MOST_ITERATIONS
        if budget >= 20 and "_factor" not in vars(self):
            hessian, jacobi = self._operators
            runs = [cg(hessian, b, rtol=accuracy, maxiter=budget, M=jacobi) for b in columns]
            short = any(failed for _, failed in runs)
            if short and size > _DENSE_UP_TO and right.ndim == 2:  # a Newton step can be rough
                warn_not_converged(
                    f"The standard errors of these {size:,} terms are approximate: their "
                    "iterative solver stopped short. Use a larger lam."
                )
            if size > _DENSE_UP_TO or not short:
                return np.transpose([x for x, _ in runs]).reshape(right.shape)
        return linalg.cho_solve(self._factor, right, check_finite=False)

    @cached_property
    def _factor(self) -> Any:
        """Factorise, though rounding may have left the matrix just short of positive definite."""
        matrix, damping = self.dense(), 1e-13
        diagonal = matrix.diagonal().copy()
        while True:
            try:
                return linalg.cho_factor(matrix, lower=True, check_finite=False)
            except linalg.LinAlgError:
                damping *= 100
                if damping > 1e30:
                    raise
                np.fill_diagonal(matrix, diagonal * (1 + damping))

    @cached_property
    def _operators(self) -> tuple[Any, Any]:
        blocks, shape = self.blocks, (len(self.ridge),) * 2
        diagonal = np.bincount(blocks.places, blocks.diagonals(), blocks.size)
        ridge = self.ridge + 1e-12 * diagonal
        return (
            LinearOperator(shape, lambda v: blocks.multiply(v) + ridge * v, dtype=float),
            LinearOperator(shape, lambda v: v / (diagonal + ridge), dtype=float),
        )


class Objective:
    """Coefficients are the nodes' unpenalised ones, node by node, and then the terms'.

    Node s has the keys node_keys[start[s] : start[s + 1]], own ones first, and `params` says
    where their coefficients are. All values are means over rows.
    """

    def __init__(
        self, problem: Problem, terms: Keys, runner: Runner, own: UnpenalisedBlock | None = None
    ) -> None:
        """With `own`, take those nodes only, and no terms."""
        self.problem, self.terms, self.runner = problem, terms, runner
        self.own = own = own or problem.own
        self.by_node = by_node = ByNode.of_terms(terms, len(own.nodes))
        self.n_own, self.size = len(own.keys), len(own.keys) + len(terms)
        self.sizes = own.sizes + np.diff(by_node.start)
        if len(terms):
            check_refit(problem, self.sizes.astype(float))
        self.start = np.append(0, np.cumsum(self.sizes))
        order = np.argsort(np.concatenate([own.places, by_node.nodes]), kind="stable")
        self.node_keys = np.concatenate([own.keys, by_node.keys])[order]
        self.params = np.append(np.arange(self.n_own), self.n_own + by_node.source)[order]
        self._is_own = self.params < self.n_own

        self._table, self._local = Table(problem.layout), threading.local()
        self._nodes = Nodes(self._table, *own.by_attribute, self.start, self.node_keys)
        self._threaded = len(by_node.keys) > 0
        statistics = np.empty(len(self.params))
        self._threaded = sum(self._each(self._nodes.build, statistics)) > _THREADS_FROM
        self.observed = self.total(statistics)  # summed over the nodes that share a statistic
        self._latest = np.zeros((3, len(own.nodes)))

    def workspace(self) -> Workspace:
        if not hasattr(self._local, "work"):
            self._local.work = Workspace(self._table, self.runner.poll)
        return self._local.work

    def _each(self, method: Callable[..., Any], *arguments: Any) -> list[Any]:
        count = self.runner.n_slices if self._threaded else 1
        self.runner.advance()
        return self.runner.local(lambda i: method(self.workspace(), i, count, *arguments), count)

    @cached_property
    def keys(self) -> Keys:
        indices = np.array([node.index for node in self.own.nodes])[self.own.places]
        return np.concatenate([with_nodes(self.own.keys, indices), self.terms])

    def heat(self, temperature: float) -> None:
        self._nodes.set_kernels([node.kernel(temperature) for node in self.own.nodes])

    def total(self, by_node: Floats) -> Floats:
        return np.asarray(np.bincount(self.params, by_node, self.size), float)

    def by_nodes(self, values: Floats) -> Floats:
        return np.add.reduceat(values, self.start[:-1])

    def evaluate(self, coef: Floats) -> float:
        """Return the value at `coef`, where later derivatives are taken.

        Lowers, in `coef` itself, the intercept of a node whose eta_1 is outside its domain.
        """
        by_node, intercepts = coef[self.params], self.start[:-1]
        self._each(self._nodes.evaluate, by_node, self._latest)
        coef[self.params[intercepts]] = by_node[intercepts]
        return self.losses.sum()

    @property
    def losses(self) -> Floats:
        return self._latest[0]

    @property
    def noise(self) -> float:
        return self._latest[1].sum()

    @property
    def barriers(self) -> Floats:
        return self._latest[2]

    @cached_property
    def metric(self) -> Floats:
        """About the nodes' Hessian diagonals, were each conditional as wide as its variable."""
        layout, keys = self.problem.layout, self.node_keys
        squares = np.ones((len(layout.mean), self.problem.data.p + len(layout.covariates) + 1))
        squares[:, : self.problem.data.p] = layout.variance + layout.mean**2
        squares[:, self.problem.data.p : -1] = layout.covariates**2 @ layout.share
        planes = layout.plane_of[keys[:, 0]]
        nodes = np.repeat([node.index for node in self.own.nodes], self.sizes)
        others = squares[planes[:, None], keys[:, 1:]].prod(axis=1)
        return layout.deviation[planes, nodes] ** 2 * others

    def quadratic(self, coef: Floats, ridge: Floats, damping: Floats | None = None) -> Quadratic:
        held, first, pull = self.own.sizes, self.n_own, ridge * coef
        diagonal, rest = ridge[self.params] * self._is_own, self.sizes - held
        by_node = 0 if damping is None else np.repeat(damping, self.sizes)
        diagonal += (by_node + least_damping()) * self.metric
        out = np.empty((4, len(self.params)))
        factors, blocks = np.empty(held @ self.sizes), np.empty(rest @ rest)
        arguments = held, diagonal, pull[self.params], out, factors, blocks
        self._each(self._nodes.differentiate, *arguments)
        return Quadratic(
            gradient=self.total(out[0]) + pull,
            reduced=(self.total(out[2]) + pull)[first:],
            blocks=Blocks(len(self.terms), rest, self.by_node.source, blocks),
            ridge=ridge[first:],
            curvature=self.total(out[1])[first:],
            own_decrements=self.by_nodes((out[2] * self._is_own) ** 2),
            variances=out[1, self.start[:-1]],
            factors=factors,
            node_gradient=out[0],
            node_reduced=out[2],
        )

    def predicted(self, model: Quadratic, step: Floats, lengths: Floats) -> tuple[Floats, Floats]:
        """Return each node's change to first and second order, for a step from `complete`."""
        second = lengths**2 * model.own_decrements + model.blocks.forms(step[self.n_own :])
        return self.by_nodes(model.node_gradient * step[self.params]), second / 2

    def scores(self, known: int) -> list[Floats]:
        """Return the gradient, curvature and information of the coefficients after `known`.

        Information is what is left of the curvature once each node adjusts its known ones.
        """
        held = self.by_nodes((self.params < known).astype(np.int64))
        out, zeros = np.empty((4, len(self.params))), np.zeros(len(self.params))
        self._each(self._nodes.differentiate, held, zeros, zeros, out, zeros[:0], zeros[:0])
        return [self.total(out[row])[known:] for row in (0, 1, 3)]

    def complete(self, model: Quadratic, step: Floats, lengths: Floats | None = None) -> Floats:
        """Extend a step of the terms by the best steps of the own coefficients.

        With `lengths`, each node goes that share of the way, and each term the least of its nodes'.
        """
        reduced = model.node_reduced
        if lengths is not None:
            step = step * np.append(lengths, 1)[self.terms[:, 1:]].min(axis=1)
            reduced = reduced * np.repeat(lengths, self.sizes)
        by_node = np.append(np.zeros(self.n_own), step)[self.params]
        by_node = self._nodes.complete(self.own.sizes, model.factors, reduced, by_node)
        return np.append(by_node[self._is_own], step)

    def cholesky_columns(self, model: Quadratic) -> list[Floats]:
        """Return each node's eliminated columns of its Hessian's Cholesky factor."""
        pieces = np.split(model.factors, np.cumsum(self.own.sizes * self.sizes)[:-1])
        return [np.triu(x.reshape(-1, m)).T for x, m in zip(pieces, self.sizes, strict=True)]
