"""The joint pseudo-likelihood of fixed terms: its value, and its quadratic model."""

from __future__ import annotations

import threading
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from .._core.joint.blocks import Blocks
from .._core.joint.pseudo import Nodes
from .._core.lasso.quadratic import least_damping
from .._core.lasso.table import Table, Workspace
from ..arrays import Floats, Indices, Keys, Mask
from ..design.levels import statistics_of
from ..design.low_rank import is_loading
from ..design.problem import Problem, UnpenalisedBlock
from ..design.terms import ByNode, with_nodes
from ..runtime.budgets import KEPT_BYTES, check_refit, design_bytes
from ..runtime.parallel import Runner
from .loadings import Loadings
from .newton_model import Quadratic

_THREADS_FROM = 2e6  # bytes of designs; with fewer, handing out the work takes longer than doing it
_SLICES = 16  # whatever the threads, so that sums over nodes round alike
_LEAST_SLACK = 0.02  # nats in all: below, the joint steps are as good
ROUGH_TOL = 0.01  # for moments that serve only to propose terms and factors


class Objective:
    """Coefficients are the nodes' unpenalised ones, node by node, and then the terms'.

    Node s has the keys node_keys[start[s] : start[s + 1]], own ones first, and `params` says
    where their coefficients are. All values are means over rows.
    """

    def __init__(
        self,
        problem: Problem,
        terms: Keys,
        runner: Runner,
        own: UnpenalisedBlock | None = None,
        once: bool = False,
        centred: bool = True,
    ) -> None:
        """With `own`, take only those nodes, and no terms. `once` serves `curvature_at` alone."""
        self.problem, self.terms, self.runner = problem, terms, runner
        self.own = own = own or problem.own
        self.by_node = by_node = ByNode.of_terms(terms, len(own.nodes))
        self.n_own, self.size = len(own.keys), len(own.keys) + len(terms)
        self.sizes = own.sizes + np.diff(by_node.start)
        needed = design_bytes(problem, self.sizes) if own is problem.own else 0
        if len(terms):
            check_refit(problem, self.sizes.astype(float))
        self.start = np.append(0, np.cumsum(self.sizes))
        order = np.argsort(np.concatenate([own.places, by_node.nodes]), kind="stable")
        self.node_keys = np.concatenate([own.keys, by_node.keys])[order]
        self.params = np.append(np.arange(self.n_own), self.n_own + by_node.source)[order]
        self._is_own = self.params < self.n_own

        self._table, self._local = Table(problem.layout), threading.local()
        allowance = np.inf if needed < KEPT_BYTES else KEPT_BYTES / len(own.nodes)
        memos, allowance = runner.memos(problem.layout), 0 if once else allowance
        self._nodes = Nodes(
            self._table, *own.by_attribute, memos, self.start, self.node_keys, allowance
        )
        self._slices = min(_SLICES, len(own.nodes)) if needed > _THREADS_FROM else 1
        self._latest, self.tol = np.zeros((3, len(own.nodes))), 0.0
        self.loadings = Loadings(problem, centred) if problem.factors else None
        if self.loadings:
            problem.factors.apply(self.workspace(), self._table)
        if not once:
            self._each(self._nodes.build)

    @property
    def has_positive_factors(self) -> bool:
        """Only those. With a negative one the model is nearly singular, and far from quadratic."""
        return self.loadings is not None and bool((self.problem.factors.signs > 0).all())

    @cached_property
    def observed(self) -> Floats:
        """Each statistic's mean, summed over the nodes that share it."""
        return self.total(np.asarray(self._nodes.observed))

    def workspace(self) -> Workspace:
        if not hasattr(self._local, "work"):
            self._local.work = Workspace(self._table, self.runner.poll)
        return self._local.work

    def _each(self, method: Callable[..., None], *arguments: Any) -> None:
        count = self._slices
        sizes = [len(range(first, len(self.sizes), count)) for first in range(count)]
        self.runner.local(lambda i: method(self.workspace(), i, count, *arguments), count, sizes)

    @cached_property
    def keys(self) -> Keys:
        indices = np.array([node.index for node in self.own.nodes])[self.own.places]
        return np.concatenate([with_nodes(self.own.keys, indices), self.terms])

    def heat(self, temperatures: Floats) -> None:
        nodes = zip(self.own.nodes, temperatures.tolist(), strict=True)
        self._nodes.set_kernels([node.kernel(temperature) for node, temperature in nodes])

    def aim_for(self, tol: float) -> None:
        """Let the moments be only as exact as a solution to this tolerance needs."""
        self.tol = tol
        self._nodes.aim_for(tol)

    def borrow(self, other: Objective, kept: Mask) -> None:
        """Begin with the Hessians of an objective of which these are the `kept` terms."""
        is_kept = np.append(np.ones(self.n_own, bool), kept)
        self._nodes.borrow(other._nodes, np.flatnonzero(is_kept[other.params]))

    def hessian(self, node: int) -> Floats:
        return self._nodes.hessian(node)

    def total(self, by_node: Floats) -> Floats:
        return np.asarray(np.bincount(self.params, by_node, self.size), float)

    def by_nodes(self, values: Floats) -> Floats:
        return np.add.reduceat(values, self.start[:-1])

    def evaluate(self, coef: Floats, ridge: Floats | None = None, slack: float = 0) -> float:
        """Return the value at `coef`, where later derivatives are taken.

        Lowers, in `coef` itself, the intercept of a node whose eta_1 is outside its domain. With a
        `slack`, so are a node's own coefficients moved, until they can gain no more than that.
        """
        by_node, ridges = coef[self.params], None if ridge is None else ridge[self.params]
        evaluate = partial(
            self._nodes.evaluate,
            coef=by_node,
            out=self._latest,
            n_free=self._n_settled,
            ridge=ridges,
            slack=slack,
        )
        if self.loadings is None:
            self._each(evaluate)
            self.gradient = self.total(np.asarray(self._nodes.gradient))
        else:
            self._evaluate_factors(self.loadings, coef, evaluate)
        coef[: self.n_own] = by_node[self._is_own]
        return self.losses.sum()

    @cached_property
    def _n_settled(self) -> Indices:
        """By node. Between two modes its own steps mostly fail, and a shorter joint step is better.

        With factors, though, all nodes share one step length.
        """
        if self.loadings:
            return self.own.sizes - len(self.problem.factors)
        return self.own.sizes * [node.first_temperature == 1 for node in self.own.nodes]

    def slack(self, wanted: float) -> float:
        """Return what a node may leave to be gained by its own coefficients."""
        return max(wanted, _LEAST_SLACK / self.problem.data.nobs)

    def _evaluate_factors(
        self, loadings: Loadings, coef: Floats, evaluate: Callable[..., None]
    ) -> None:
        """The gradient's remote part needs every node's residuals."""
        count, p = loadings.places.shape
        by_node_sums, by_row = np.empty((p, count, 2)), self._by_row
        with np.errstate(over="ignore", invalid="ignore"):
            loadings.move(coef, self.workspace(), self._table)
            self._each(partial(evaluate, by_row=by_row, by_node=by_node_sums))
            self.gradient = self.total(np.asarray(self._nodes.gradient))
            self.gradient[loadings.places] += loadings.remote(
                self.workspace(), by_row, by_node_sums
            )

    @cached_property
    def _by_row(self) -> Floats:
        return np.empty((self._slices, len(self.problem.factors), 2, self.problem.data.n))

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
        planes = layout.plane_of[statistics_of(keys, is_node=True)]
        nodes = np.repeat([node.index for node in self.own.nodes], self.sizes)
        others = squares[planes[:, 1:], np.minimum(keys[:, 1:], len(squares.T) - 1)].prod(axis=1)
        return layout.deviation[planes[:, 0], nodes] ** 2 * others

    def quadratic(self, coef: Floats, ridge: Floats, damping: Floats | None = None) -> Quadratic:
        """Take the model where the objective was last evaluated.

        With factors the Hessian has, of what a loading does at other nodes, only a diagonal.
        """
        self._each(self._nodes.differentiate)
        diagonal = self._with_remote(ridge)
        if damping is not None and damping.any():
            diagonal += np.repeat(damping, self.sizes) * self.metric
        model = self._model(ridge, diagonal)
        return self.aimed(model, self.gradient + ridge * coef)

    def _with_remote(self, ridge: Floats) -> Floats:
        extra = ridge.copy()
        if self.loadings:
            variances = self.total(np.asarray(self._nodes.variances))[self.loadings.places]
            extra[self.loadings.places] += self.loadings.remote_curvature(variances)
        return extra[self.params] * self._is_own

    def for_steps(self, model: Quadratic, ridge: Floats, stiffness: float = 0) -> Quadratic:
        """Add to a model what the loadings do at other nodes, and a share of their curvature."""
        if not self.loadings:
            return model
        diagonal = self._with_remote(ridge)
        diagonal += stiffness * np.asarray(self._nodes.diagonal) * is_loading(self.node_keys)
        return self.aimed(self._model(ridge, diagonal), model.gradient)

    def curvature_at(self, coef: Floats, ridge: Floats, *tests: Any) -> Quadratic:
        """Take the nodes' own Hessians, in one pass."""
        if self.loadings:
            self.loadings.move(coef, self.workspace(), self._table)
        self._nodes.move_to(coef[self.params])
        diagonal = ridge[self.params] * self._is_own
        damped = diagonal + least_damping() * self.metric
        self._each(self._nodes.differentiate, damped, self.own.sizes, *tests)
        return self._model(ridge, diagonal)

    def weigh(self, coef: Floats, ridge: Floats, n_known: int) -> tuple[Quadratic, Floats]:
        """Take the model at the optimum of the first `n_known` terms, with `score_variances`."""
        known = self.by_nodes((self.params < self.n_own + n_known).astype(np.int64))
        variances = np.empty((len(self.params), 3))
        model = self.curvature_at(coef, ridge, known, variances)
        gradient = model.gradient + ridge * coef
        if self.loadings:  # the remote gradient cancels theirs
            gradient[self.loadings.places] = 0
        return self.aimed(model, gradient), variances[~self._is_own].T

    def _model(self, ridge: Floats, diagonal: Floats) -> Quadratic:
        first, rest, unset = self.n_own, self.sizes - self.own.sizes, np.empty(0)
        out = np.array([self._nodes.gradient, self._nodes.diagonal])
        # A term that is 0 in every row of a node adds no curvature there.
        diagonal = diagonal + least_damping() * (self.metric + 1e-50)
        factors, blocks = self._nodes.eliminate(self.own.sizes, diagonal)
        return Quadratic(
            blocks=Blocks(len(self.terms), rest, self.by_node.source, blocks),
            ridge=ridge[first:],
            curvature=self.total(out[1])[first:],
            variances=out[1, self.start[:-1]],
            factors=factors,
            node_gradient=out[0],
            gradient=self.total(out[0]),
            reduced=unset,
            own_decrements=unset,
            node_reduced=unset,
            coupling=self.loadings.coupling(self.workspace()) if self.loadings else None,
        )

    def aimed(self, model: Quadratic, gradient: Floats) -> Quadratic:
        """Return the model with the same Hessian and this gradient."""
        own = gradient[self.params] * self._is_own
        reduced = self._nodes.reduce(self.own.sizes, model.factors, own)
        return replace(
            model,
            gradient=gradient,
            reduced=(self.total(reduced) + gradient)[self.n_own :],
            own_decrements=self.by_nodes((reduced * self._is_own) ** 2),
            node_reduced=reduced,
        )

    def newton_step(self, model: Quadratic, accuracy: float, gradient: Floats) -> Floats:
        if not model.coupling:
            return self._nodes_step(model, accuracy, gradient)
        if not model.unrotated:
            solve = partial(self._nodes_step, model, 1e-3)
            model.unrotated.append(model.coupling.unrotated(solve, self.size))
        step = self._nodes_step(model, accuracy, model.coupling.gradient(gradient))
        return model.unrotated[0](step)

    def _nodes_step(self, model: Quadratic, accuracy: float, gradient: Floats) -> Floats:
        model = model if gradient is model.gradient else self.aimed(model, gradient)
        return self.complete(model, -model.solve(model.reduced, accuracy))

    def following(self, model: Quadratic, move: Floats) -> Floats:
        """As `complete`, allowing for what the loadings do at other nodes."""

        def solve(gradient: Floats) -> Floats:
            return self.complete(self.aimed(model, gradient), 0 * move)

        step = self.complete(model, move)
        return model.coupling.unrotated(solve, self.size)(step) if model.coupling else step

    def predicted(self, model: Quadratic, step: Floats, lengths: Floats) -> tuple[Floats, Floats]:
        """Return each node's change to first and second order, for a step from `complete`."""
        second = lengths**2 * model.own_decrements + model.blocks.forms(step[self.n_own :])
        return self.by_nodes(model.node_gradient * step[self.params]), second / 2

    def complete(self, model: Quadratic, step: Floats, lengths: Floats | None = None) -> Floats:
        """Extend a step of the terms by the best steps of the own coefficients.

        With `lengths`, each node goes that share of the way, and each term the least of its nodes'.
        """
        reduced = model.node_reduced
        if lengths is not None:
            members = np.minimum(self.terms[:, 1:], len(lengths))  # a given column is no node
            step = step * np.append(lengths, 1)[members].min(axis=1)
            reduced = reduced * np.repeat(lengths, self.sizes)
        by_node = np.append(np.zeros(self.n_own), step)[self.params]
        by_node = self._nodes.complete(self.own.sizes, model.factors, reduced, by_node)
        return np.append(by_node[self._is_own], step)

    def cholesky_columns(self, model: Quadratic) -> list[Floats]:
        """Return each node's eliminated columns of its Hessian's Cholesky factor."""
        pieces = np.split(model.factors, np.cumsum(self.own.sizes * self.sizes)[:-1])
        return [np.triu(x.reshape(-1, m)).T for x, m in zip(pieces, self.sizes, strict=True)]
