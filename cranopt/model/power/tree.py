"""A shared multi-hop backhaul, from a networkx graph."""

from collections.abc import Hashable, Sequence
from numbers import Integral
from typing import Any, cast

from cranopt._base.errors import InputError
from cranopt.model.power.model import Backhaul, BackhaulTree, Hop, one_or_many


def backhaul_tree(
    graph: Any, root: Hashable, link: Backhaul | Sequence[Backhaul] | None = None
) -> BackhaulTree:
    """Backhaul in which each edge of `graph` draws power while a station behind it is awake.

    Args:
        graph: a networkx tree. Integer nodes are stations, by index; other nodes are switches.
            Each edge has `active_w`, and optionally `sleep_w`.
        root: the node of the central processor.
        link: each station's own load-dependent link, on top of the hops. Default: the paper's.
    """
    import networkx as nx

    if not isinstance(graph, nx.Graph):
        raise InputError(f"graph must be a networkx graph, not {type(graph).__name__}")
    if root not in graph:
        raise InputError(f"root {root!r} is not a node of the backhaul graph")
    tree = graph.to_undirected()
    if not nx.is_tree(tree):
        raise InputError("the backhaul graph must be a tree: connected, with no loop")
    tree = nx.Graph(tree)
    behind = {node: [int(node)] if isinstance(node, Integral) else [] for node in tree}
    if not any(behind.values()) or any(isinstance(node, str) and node.isdigit() for node in tree):
        raise InputError(
            "the backhaul graph must have its stations as integer nodes, such as 3 and not '3'; "
            "networkx.relabel_nodes converts them"
        )
    hops = []
    for near, far in reversed(list(nx.bfs_edges(tree, root))):
        edge = tree.edges[near, far]
        if "active_w" not in edge:
            raise InputError(f"the backhaul edge {near!r} to {far!r} has no active_w attribute")
        hops.append(Hop(tuple(sorted(behind[far])), edge.get("sleep_w", 0.0), edge["active_w"]))
        behind[near] += behind[far]
    own = Backhaul() if link is None else one_or_many("link", link, Backhaul)
    return BackhaulTree(tuple(hops), cast(Backhaul | tuple[Backhaul, ...], own))
