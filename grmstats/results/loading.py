"""A saved model as results."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Any

from ..persistence.storage import read
from .joint_fit import GRMResults
from .path import Path
from .regularized import RegularizedResults


def load(
    path: str | os.PathLike[str], namespace: Mapping[str, Any] | None = None
) -> GRMResults | RegularizedResults:
    """Read a model that `save` wrote.

    Parameters
    ----------
    path : str or path-like
    namespace : dict, optional
        The functions of your own that the model's formula calls. Any namespace, even an empty
        one, lets the file run code, so pass one only for a file that you trust.

    Returns
    -------
    GRMResults or RegularizedResults
        As saved. They have no training rows, so `predict` needs ``data``.

    Raises
    ------
    ValueError
        If the file is damaged, foreign or of a newer format, or its formula needs a namespace.

    Examples
    --------
    >>> import grmstats, tempfile
    >>> res = grmstats.GRM(grmstats.datasets.python_reference(10)).fit()
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     res.save(f"{folder}/words.grm")
    ...     grmstats.load(f"{folder}/words.grm").params.equals(res.params)
    True
    """
    saved = read(path, namespace)
    choice = saved.choice and Path(saved.choice)
    if saved.record.fit.kind == "lasso":
        return RegularizedResults(saved.record, None, choice)
    results = GRMResults(saved.record, None, choice, saved.covariance)
    results.__dict__["normalizable"] = saved.normalizable
    return results
