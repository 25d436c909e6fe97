"""Calls that a released program could make. Run this file under a release to store its answers.

python tests/release_cases.py tests/release/8580cf0.json
"""

import argparse
import inspect
import json
import sys
import warnings
from itertools import product

import numpy as np
import pandas as pd

import grmstats
from grmstats import cli, files

FAMILIES = ("poisson", "negbin", "exponential", "gaussian", "bernoulli")
CASES = [
    "-".join(case)
    for case in product(
        (*FAMILIES, "mixed"), ("shaped", "simplified", "full"), ("plain", "covariates")
    )
]


def table(family):
    """Four columns with two clear pairs. RandomState's streams never change."""
    rng = np.random.RandomState(5)
    z = rng.standard_normal((400, 4))
    z[:, 1], z[:, 3] = 0.7 * (z[:, 0] + z[:, 1]), 0.7 * (z[:, 3] - z[:, 2])
    columns = {
        "poisson": rng.poisson(np.exp(0.7 + 0.6 * z)),
        "negbin": rng.poisson(np.exp(0.7 + 0.7 * z)),
        "exponential": rng.gamma(4, 0.25, z.shape) * np.exp(0.5 * z),
        "gaussian": z,
        "bernoulli": (z > 0.2).astype(int),
    }
    names = ["poisson", "gaussian", "bernoulli", "negbin"] if family == "mixed" else [family] * 4
    frame = pd.DataFrame({"abcd"[s]: columns[name][:, s] for s, name in enumerate(names)})
    extras = {
        "exog": rng.uniform(-1, 1, 400),
        "offset": rng.uniform(-0.01, 0.01, 400),
        "weights": rng.randint(1, 3, 400),
    }
    return frame, dict(zip("abcd", names, strict=True)), extras


def answers(case):
    family, form, setting = case.split("-")
    frame, families, extras = table(family)
    keywords = {"family": families, "form": form, **(extras if setting == "covariates" else {})}
    pairs, triples = (grmstats.GRM(frame, order, **keywords) for order in (2, 3))
    fits = {
        "lasso": triples.fit_regularized(0.1),
        "refit": triples.fit(0.2),
        "lam=0": pairs.fit(0),
        "lasso path": triples.fit_regularized("bic", n_lams=10),
        "pruned path": pairs.fit("ebic"),
    }
    found = {name: {**fit.params, "llf": fit.llf, "ebic": fit.ebic} for name, fit in fits.items()}
    found["lasso path"]["lam"] = fits["lasso path"].lam
    found["bse"] = dict(fits["lam=0"].bse)
    found["predict"] = dict(fits["refit"].predict().iloc[7])
    if setting == "plain" and fits["refit"].normalizable:
        # Rounded coefficients, so that the draws do not turn on the solver's last digits.
        size = fits["refit"].families["size"].dropna().round(1).to_dict() or None
        given = grmstats.GRMResults.from_params(fits["refit"].params.round(2), families, size=size)
        draws = given.simulate(5, seed=0, burn_in=10, thin=2).to_numpy(float)
        found["draws"] = dict(enumerate(draws.ravel()))
    return {name: {str(k): float(f"{v:.10g}") for k, v in x.items()} for name, x in found.items()}


def arguments(member):
    """Return each argument's name, kind and default."""
    parameters = inspect.signature(member).parameters.values()
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)] for p in parameters
    ]


def interface():
    """Map each public name to its arguments, or to None if it is not called."""
    found = {
        "datasets.python_reference": arguments(grmstats.datasets.python_reference),
        "files.read_table": arguments(files.read_table),
        "GRM": arguments(grmstats.GRM),
    }
    model = grmstats.GRM(table("poisson")[0])
    joint = model.fit()
    for instance in (model, joint, model.fit_regularized(), joint.path):
        for name in dir(instance):
            member = inspect.getattr_static(instance, name)
            if not name.startswith("_") and type(member).__name__ != "_Absent":
                called = inspect.isroutine(member) and not hasattr(member, "attrname")
                label = f"{type(instance).__name__}.{name}"
                found[label] = arguments(getattr(instance, name)) if called else None
    for name in grmstats.__all__:
        if inspect.isfunction(getattr(grmstats, name)):
            found[name] = arguments(getattr(grmstats, name))
    return found


def flags():
    (commands,) = (a for a in cli._parser()._actions if isinstance(a, argparse._SubParsersAction))
    return [
        f"{name} {flag} {choice}".strip()
        for name, parser in commands.choices.items()
        for action in parser._actions
        for flag in action.option_strings or [action.dest]
        for choice in action.choices or [""]
    ]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    stored = {"interface": interface(), "flags": flags()} | {case: answers(case) for case in CASES}
    lines = [f"{json.dumps(name)}: {json.dumps(value)}" for name, value in stored.items()]
    with open(sys.argv[1], "w", encoding="utf-8") as file:
        file.write("{\n" + ",\n".join(lines) + "\n}\n")
