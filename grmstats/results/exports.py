"""The ways out of a result: plots, a graph and a file. Their libraries load on first use."""

from __future__ import annotations

import os
from functools import partial
from typing import TYPE_CHECKING, Any

from ..messages import check_count

if TYPE_CHECKING:
    import networkx as nx
    from matplotlib.axes import Axes

    from ..record import Record


class Exports:
    """The part of both results classes that draws, exports and saves them."""

    _record: Record
    path: Any

    def plot(self, ax: Axes | None = None, top: int | None = 50) -> Axes:
        """Draw the strongest terms as a factor graph.

        A pair is a line, and a higher term is a square joined to its variables. Positive terms
        are blue, negative ones are orange and dashed, and width shows strength. A term with no
        finite estimate is dotted.

        Parameters
        ----------
        ax : Axes, optional
            By default, a new figure.
        top : int or None
            The most terms to draw: the strongest of each order, about four pairs to a triple.
            None draws all.

        Returns
        -------
        Axes

        Examples
        --------
        >>> import grmstats
        >>> res = grmstats.grm("~ key*value", grmstats.datasets.python_reference()).fit()
        >>> res.plot().get_title()
        'All terms: 1 pair'
        """
        from ..plots.network import plot_network

        return plot_network(self._record, ax, top)

    def plot_loadings(self, ax: Any = None, top: int | None = 30) -> Any:
        """Draw the loadings, free of units, as bars with a panel for each factor.

        Parameters
        ----------
        ax : Axes or array of Axes, optional
            One for each factor. By default, a new figure.
        top : int or None
            The most variables to draw: those with the largest loadings. None draws all.

        Examples
        --------
        >>> import grmstats
        >>> res = grmstats.GRM(grmstats.datasets.python_reference(20), rank=1).fit()
        >>> len(res.plot_loadings())
        1
        """
        from ..plots.bars import plot_loadings

        return plot_loadings(self._record, ax, top)

    def plot_marginals(
        self,
        variables: Any = None,
        data: Any = None,
        *,
        exog: Any = None,
        offset: Any = None,
        n: int = 2000,
        seed: Any = 0,
        ax: Any = None,
    ) -> Any:
        """Compare each variable's observed distribution with rows simulated from the model.

        Parameters
        ----------
        variables : label or list of labels, optional
            By default, the first 12.
        data : table, optional
            The observed rows, with any covariates. By default, the training rows.
        exog, offset
            For these rows, if the model was given them as values.
        n : int
            The number of rows to simulate. Their covariates are drawn from the observed rows.
        seed : int or Generator
        ax : Axes or array of Axes, optional
            One for each variable. By default, a new figure.

        Returns
        -------
        array of Axes
            One for each variable.

        Examples
        --------
        >>> import grmstats
        >>> res = grmstats.GRM(grmstats.datasets.python_reference(10)).fit()
        >>> [ax.get_title() for ax in res.plot_marginals(["object", "class"])]
        ['object', 'class']
        """
        if self._record.fit.kind == "lasso":
            raise TypeError(
                "The lasso's averaged estimates are not a joint model, so they cannot be "
                "simulated. Use refit().plot_marginals()."
            )
        from ..plots.marginals import plot_marginals

        rows, schema = {"data": data, "exog": exog, "offset": offset}, self._record.schema
        check_count("n", n)
        results: Any = self
        draw = partial(results.simulate, n, seed, **({} if schema.covariates is None else rows))
        return plot_marginals(schema, variables, results._rows(**rows)[0], draw, ax)

    def to_networkx(self) -> nx.Graph:
        """Return every term in a graph that ``networkx.write_graphml`` can write.

        Variables are nodes of `kind` "variable", with their own terms as `root_1`, `root_2`, ...
        A pair at root 2 is an edge. Any other term is a node of `kind` "factor", named as in
        `terms`, with an edge to each of its variables. Edges and factors hold the signed
        coefficient as `weight`, with `strength`, `sign`, `order`, `root`, `term`, and `finite`,
        which is False where the term has no finite estimate.

        Examples
        --------
        >>> import grmstats
        >>> res = grmstats.grm("~ key*value", grmstats.datasets.python_reference()).fit()
        >>> res.to_networkx()["key"]["value"]["weight"] == float(res.params["value:key"])
        True
        """
        from ..plots.factor_graph import factor_graph

        return factor_graph(self._record)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model for `grmstats.load`, with no pickle and no training rows.

        Beyond 4,000 coefficients, standard errors are kept but not covariances, with a warning.

        Parameters
        ----------
        path : str or path-like
            Any name; ``.grm`` is the usual ending. An existing file is replaced only once the
            new one is complete.

        Examples
        --------
        >>> import grmstats, tempfile
        >>> res = grmstats.GRM(grmstats.datasets.python_reference(10)).fit()
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     res.save(f"{folder}/words.grm")
        ...     grmstats.load(f"{folder}/words.grm").llf == res.llf
        True
        """
        from ..persistence.storage import Saved, write

        joint = (getattr(self, name, None) for name in ("_covariance", "normalizable"))
        write(Saved(self._record, self.path and self.path._choice, *joint), path)
