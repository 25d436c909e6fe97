"""A result's terms as a NetworkX factor graph."""

from __future__ import annotations

import networkx as nx
import numpy as np

from ..record import Record


def factor_graph(record: Record) -> nx.Graph:
    """Attributes are plain Python text and numbers, which is all that GraphML takes."""
    names, graph = record.schema.names, nx.Graph()
    for name, family in zip(names, record.schema.families, strict=True):
        graph.add_node(name, kind="variable", label=str(name), family=family.name)
    taken = {str(name) for name in names}  # GraphML identifies a node by its text
    for place in np.flatnonzero(record.orders):
        root, *members = record.fit.keys[place].tolist()
        variables = [names[v] for v in members if v >= 0]
        label, coef = record.labels[place], float(record.fit.coef[place])
        if len(variables) == 1:
            graph.nodes[variables[0]][f"root_{root}"] = coef
            continue
        facts = {
            "weight": coef,
            "strength": abs(float(record.strength[place])),
            "sign": int(np.sign(coef)),
            "order": len(variables),
            "root": root,
            "term": label,
            "finite": record.fit.ridge is None or not record.fit.ridge[place],
        }
        if root == 2:
            graph.add_edge(*variables, **facts)
            continue
        factor = label
        while factor in taken:
            factor += "'"
        taken.add(factor)
        graph.add_node(factor, kind="factor", label=label, **facts)
        graph.add_edges_from((factor, variable, facts) for variable in variables)
    return graph
