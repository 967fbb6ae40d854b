"""What stations and backhaul draw. The defaults are the paper's."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any, cast

from cranopt._base.arrays import scalar, whole
from cranopt._base.errors import InputError
from cranopt.model.power.curves import Curve, Linear, Load, as_curve

_PAPER_AMPLIFIER = Linear(2.8)
_PAPER_LINK = Linear(0.5)


@dataclass(frozen=True, init=False, repr=False)
class Station:
    """A station draws `sleep_w` asleep, and `active_w + load(transmit watts)` awake.

    `max_power_w` is the hardware's transmit limit; the lower of it and the network's holds.
    `chain_w` is what each antenna that is on draws besides. With it, single antennas may sleep.
    The hardware's limit then falls with the share of its `chains` that are on. By default it has
    one for each of the station's antennas.
    """

    sleep_w: float
    active_w: float
    load: Curve
    max_power_w: float | None
    chain_w: float = 0.0
    chains: int | None = None

    def __init__(
        self,
        sleep_w: float = 56.0,
        active_w: float = 84.0,
        load: Load = _PAPER_AMPLIFIER,
        max_power_w: float | None = None,
        chain_w: float = 0.0,
        chains: int | None = None,
    ) -> None:
        vars(self).update(
            _two_states("Station", sleep_w, active_w),
            load=as_curve(load, "Station's load"),
            max_power_w=None if max_power_w is None else scalar("max_power_w", max_power_w),
            chain_w=scalar("chain_w", chain_w, "non-negative"),
            chains=None if chains is None else whole("chains", chains, 1),
        )
        if chains is not None and max_power_w is None:
            raise InputError("a Station's chains share its max_power_w, so give that too")

    def __repr__(self) -> str:
        shown = (
            f"{name}={value!r}"
            for name, value in vars(self).items()
            if value or not name.startswith("chain")
        )
        return f"Station({', '.join(shown)})"


@dataclass(frozen=True, init=False)
class Backhaul:
    """A station's own link draws `load(Mbit/s)`, and so `load(0)` when idle.

    Plans flag loads above `capacity_mbps`. Only a network's `backhaul_limit_mbps` enforces one.
    """

    load: Curve
    capacity_mbps: float

    def __init__(self, load: Load = _PAPER_LINK, capacity_mbps: float = 100.0) -> None:
        vars(self).update(
            load=as_curve(load, "Backhaul's load"),
            capacity_mbps=scalar("capacity_mbps", capacity_mbps, infinite=True),
        )


@dataclass(frozen=True)
class Hop:
    """A shared stretch of backhaul, awake while any of `stations` is."""

    stations: tuple[int, ...]
    sleep_w: float
    active_w: float

    def __post_init__(self) -> None:
        vars(self).update(_two_states("a hop", self.sleep_w, self.active_w))


@dataclass(frozen=True)
class BackhaulTree:
    """Shared hops in front of each station's own link. Build one with `backhaul_tree`."""

    hops: tuple[Hop, ...]
    link: Backhaul | tuple[Backhaul, ...]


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


@dataclass(frozen=True)
class PowerModel:
    """The stations' and the backhaul's models: one for all, or one per station.

    A part left out is the paper's, except that a network's `station_types` choose its stations.
    `costs` is for what belongs to no one station or link: a function from a `Problem` to further
    costs by name, as `Problem.plus` takes them.
    """

    station: Station | Sequence[Station] | None = None
    backhaul: Backhaul | Sequence[Backhaul] | BackhaulTree | None = None
    costs: Callable[[Any], Mapping[str, Any]] | None = field(default=None, kw_only=True, repr=False)

    def __post_init__(self) -> None:
        if self.costs is not None and not callable(self.costs):
            raise InputError(f"costs must be a function of a Problem, not {self.costs!r:.40}")
        if self.station is not None:
            vars(self)["station"] = one_or_many("station", self.station, Station)
        if self.backhaul is not None and not isinstance(self.backhaul, BackhaulTree):
            vars(self)["backhaul"] = one_or_many("backhaul", self.backhaul, Backhaul)


def one_or_many(name: str, value: object, kind: type) -> object:
    """Accept one part, or any iterable of them as a tuple."""
    if isinstance(value, kind):
        return value
    parts = tuple(value) if hasattr(value, "__iter__") else ()
    if not parts or not all(isinstance(part, kind) for part in parts):
        raise InputError(
            f"{name} must be a cranopt.power.{kind.__name__} or one per station, not "
            f"{value!r:.60}; a plain function goes in as {kind.__name__}(load=function)"
        )
    return parts


def _two_states(owner: str, sleep_w: float, active_w: float) -> dict[str, float]:
    asleep = scalar(f"{owner}'s sleep_w", sleep_w, "non-negative")
    awake = scalar(f"{owner}'s active_w", active_w, "non-negative")
    if awake < asleep:
        raise InputError(
            f"{owner}'s active_w ({awake:g}) must be at least its sleep_w ({asleep:g})"
        )
    return {"sleep_w": asleep, "active_w": awake}
