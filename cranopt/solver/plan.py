"""The result of a solve. Every figure in it is recomputed from the beamformers."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cranopt._base import notebook
from cranopt._base.arrays import Complexes, Floats, Ints, Mask
from cranopt._base.errors import InputError, decimals_for
from cranopt._base.stop import Stop
from cranopt.ir.radio import sinr_for
from cranopt.ir.streams import Stream, StreamTable
from cranopt.ir.uplink import UplinkPlan
from cranopt.mm.trace import Trace
from cranopt.model import precoding
from cranopt.model.network import Network


class Status(StrEnum):
    """What is known about a plan. Each member is also a string, such as "feasible".

    Attributes:
        FEASIBLE: verified to a relative 1e-6, with no claim to be the best.
        OPTIMAL: verified, and proven within 0.01 W of the best.
        INFEASIBLE: proven that no plan exists.
        FAILED: no plan and no proof.
    """

    FEASIBLE = "feasible"
    OPTIMAL = "optimal"
    INFEASIBLE = "infeasible"
    FAILED = "failed"


SlopeValues = tuple[Floats | None, Complexes | None]


class Slopes:
    """A plan's `rate_prices` and `channel_gradient`, found when they are first asked for."""

    def __init__(self, values: SlopeValues | Callable[[], SlopeValues]) -> None:
        self._values = values

    @property
    def values(self) -> SlopeValues:
        if callable(self._values):
            self._values = self._values()
        return self._values

    def __reduce__(self) -> tuple[Any, ...]:
        """The problem that they come from may hold functions that no other process has."""
        return Slopes, (self.values,)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Plan:
    """Who sleeps, who serves whom, and with what beamformers.

    Unless the status is `feasible` or `optimal`, the fields from `beamformers` to
    `shadow_prices` are None.

    Attributes:
        status: what is known, as a `Status`.
        stop_reason: why the run ended, as a `cranopt.mm.Stop`.
        message: the cause in words when there is no plan, and otherwise any caveat.
        network: the network that was solved, with any precoders and chains that the plan chose.
        target_mbps: (users,) the rates asked for.
        strategy, method, backend, majorizer: how it was solved.
        versions: of cranopt and the libraries that took part.
        trace: the MM steps, or None when there were none.
        beamformers: (transmit antennas, users) in √W, exactly zero on unused links. With subbands
            they are (transmit antennas, users, subbands), and for a network from statistics
            (stations, users) amplitudes on its local precoders. Those may be negative or complex,
            unless the network is `nonnegative`.
        quantization_w: (transmit antennas,) q², or (transmit antennas, subbands); None without
            compression.
        quantization_covariance_w: (transmit antennas, transmit antennas) under multivariate
            compression, and for each subband if there are any, with `quantization_w` as its
            diagonal; otherwise None.
        combiners: (users, receive antennas) of unit norm, and for each subband if there are any;
            None for single-antenna users.
        total_power_w: the sum of `costs_w`, by the true curves.
        costs_w: every cost by name: the next four, and any that were added to the problem.
        sleep_power_w: what the stations would draw if all slept.
        activation_power_w: the extra for being awake.
        load_power_w: the extra for transmitting.
        backhaul_power_w: all links and shared hops.
        all_awake_power_w: the total if the sleeping stations idled awake instead.
        transmit_w: (stations,) radiated power.
        sinr: (users,) as a ratio. With subbands, the one that would give the same rate in each.
        rates_mbps: (users,) achieved. Under `maximize`, no more than the backhaul is charged for.
        subband_rates_mbps: (users, subbands) their split; None for a network without subbands.
        backhaul_mbps: (stations,) link loads.
        active: (stations,) mask of the awake.
        clusters: (users, stations) mask of the serving links.
        active_chains: (stations,) how many antennas of each are on.
        groups: (users,) each one's column of `beamformers` under multicast; otherwise None.
        streams: the list that was used, also for `groups`; otherwise None. `beamformers` and
            `shared_links` then have one column or row for each.
        stream_rates_mbps: (users, streams) what each stream carries for each user.
        stream_combiners: (users, streams, receive antennas), and for each subband if there are any:
            the free combiners with which each stream is decoded. `combiners` is None if a user
            has several.
        objective: the value of what was given to `maximize`; otherwise None.
        outage, outage_draws: with `outage`, the largest share of so many fresh draws of the fading
            in which a user was below its rate; otherwise None.
        shared_links: under the hybrid, those of them that carry data; otherwise None.
        overloaded: (stations,) mask of links loaded past their capacity.
        shadow_prices: for each cap by name, in its shape, the watts that one more unit of its
            limit would save on this support.
        lower_bound_w: no plan draws less than this; given unless the strategy fixes the links.
        uplink: the powers and combiners with which the users are heard, if that was asked for.
        rejected_users: users that admission control left out.
        blamed_users, blamed_stations: who makes the targets infeasible, most to blame first.
        blamed_constraints: the caps that do, by name.
        feasible_scale: when the targets cannot be met, the largest share of them found that can.
    """

    status: Status
    stop_reason: Stop
    message: str = ""
    network: Network
    target_mbps: Floats
    strategy: str
    method: str
    backend: str
    majorizer: str
    versions: dict[str, str] = field(default_factory=dict)
    trace: Trace | None = None
    beamformers: Complexes | None = None
    quantization_w: Floats | None = None
    quantization_covariance_w: Complexes | None = None
    combiners: Complexes | None = None
    total_power_w: float | None = None
    costs_w: dict[str, float] | None = None
    sleep_power_w: float | None = None
    activation_power_w: float | None = None
    load_power_w: float | None = None
    backhaul_power_w: float | None = None
    all_awake_power_w: float | None = None
    transmit_w: Floats | None = None
    sinr: Floats | None = None
    rates_mbps: Floats | None = None
    subband_rates_mbps: Floats | None = None
    backhaul_mbps: Floats | None = None
    active: Mask | None = None
    clusters: Mask | None = None
    active_chains: Ints | None = None
    groups: Ints | None = None
    streams: tuple[Stream, ...] | None = None
    stream_rates_mbps: Floats | None = None
    stream_combiners: Complexes | None = None
    objective: float | None = None
    outage: float | None = None
    outage_draws: int | None = None
    shared_links: Mask | None = None
    overloaded: Mask | None = None
    shadow_prices: dict[str, float | Floats] | None = None
    lower_bound_w: float | None = None
    rejected_users: tuple[int, ...] = ()
    blamed_users: tuple[int, ...] = ()
    blamed_stations: tuple[int, ...] = ()
    blamed_constraints: tuple[str, ...] = ()
    feasible_scale: float | None = None
    uplink: UplinkPlan | None = None
    slopes: Slopes | None = None

    @property
    def rate_prices(self) -> Floats | None:
        """(users,) the watts that one more Mbit/s would cost on this support; NaN without a beam.

        Under `maximize` it is what one more Mbit/s of a user's least rate takes from the objective.
        """
        return None if self.slopes is None else self.slopes.values[0]

    @property
    def channel_gradient(self) -> Complexes | None:
        """Like the channel: a change d moves the watts by `(gradient.conj() * d).real.sum()`.

        Under `maximize` it moves the objective by that. It holds the support fixed, and is None for
        a network from statistics.
        """
        return None if self.slopes is None else self.slopes.values[1]

    @property
    def found(self) -> bool:
        """Whether this holds a verified plan."""
        return self.status in (Status.FEASIBLE, Status.OPTIMAL)

    @property
    def active_stations(self) -> int | None:
        """How many stations are awake."""
        return None if self.active is None else int(self.active.sum())

    @property
    def bits_per_joule(self) -> float | None:
        """Delivered rate over total power."""
        if self.rates_mbps is None or not self.total_power_w:
            return None
        return float(np.minimum(self.rates_mbps, self.target_mbps).sum()) * 1e6 / self.total_power_w

    @property
    def sinr_margin_db(self) -> float | None:
        """The worst served user's SINR over its target; with streams, the SINR of its rate."""
        if self.sinr is None or self.clusters is None or not self.clusters.any():
            return None
        served = np.flatnonzero(self.clusters.any(1))
        needed = sinr_for(self.network, self.target_mbps[served], served)
        reached = self.sinr[served]
        if self.streams is not None and self.rates_mbps is not None:
            reached = sinr_for(self.network, self.rates_mbps[served], served)
        return float(10 * np.log10((reached / needed).min()))

    @property
    def user_beamformers(self) -> Complexes | None:
        """`beamformers` with a column for each user, which is that of its group or its one stream.

        It is refused if several streams carry a user's data.
        """
        if self.beamformers is None or self.streams is None:
            return self.beamformers
        if self.groups is not None:
            return self.beamformers[:, self.groups]
        carries = StreamTable.of(self.streams, self.network.users).carries
        for user in np.flatnonzero(carries.sum(1) > 1)[:1]:
            raise InputError(
                f"user_beamformers needs one beam for each user, and user {user} has several "
                "streams; use beamformers, which has a column for each of the plan's streams"
            )
        return np.asarray(np.einsum("ns...,ks->nk...", self.beamformers, carries))

    def precode(self, estimates: ArrayLike) -> Complexes:
        """(draws, antennas, users) beams: the local precoders times the plan's amplitudes.

        `estimates` is (draws, users, antennas), what the stations know of each draw's channel. On
        mean gains those are the MMSE estimates from the pilots. An antenna that is off sends zero.
        """
        if self.beamformers is None:
            raise InputError(f"a plan with status '{self.status}' has no amplitudes")
        if self.streams is not None:
            raise InputError("precode is not built for a plan with multicast groups or streams")
        return precoding.beams(self.network, self.beamformers, estimates)

    def cluster_graph(self) -> Any:
        """A bipartite networkx graph of ("station", l) and ("user", k) nodes.

        Stations have `active`, and each serving link is an edge with its `power_w`, which is
        that of all the streams that carry the user's data.
        """
        import networkx as nx

        if self.beamformers is None or self.clusters is None or self.active is None:
            raise InputError(f"a plan with status '{self.status}' has no clusters")
        graph = nx.Graph()
        watts = by_user(self, link_w(self))
        for station, active in enumerate(self.active.tolist()):
            graph.add_node(("station", station), bipartite=0, active=active)
        graph.add_nodes_from((("user", user) for user in range(self.network.users)), bipartite=1)
        for user, station in np.argwhere(self.clusters).tolist():
            graph.add_edge(
                ("station", station), ("user", user), power_w=float(watts[user, station])
            )
        return graph

    def __repr__(self) -> str:
        if not self.found:
            return f"Plan({self.strategy}, {self.status}: {self.message})"
        digits = decimals_for(self.total_power_w or 0.0)
        return (
            f"Plan({self.strategy}, {self.status}, {self.total_power_w:.{digits}f} W, "
            f"{self.active_stations} of {self.network.stations} stations awake)"
        )

    def _repr_html_(self) -> str:
        return _html(self)


# By name in `Plan.costs_w`, with the field that each also has.
BUILT_IN_COSTS = {
    "sleep": "sleep_power_w",
    "activation": "activation_power_w",
    "load": "load_power_w",
    "backhaul": "backhaul_power_w",
}


def added_costs_w(costs_w: Mapping[str, float] | None) -> dict[str, float]:
    """The costs that are neither the stations' nor the backhaul's."""
    return {name: watts for name, watts in (costs_w or {}).items() if name not in BUILT_IN_COSTS}


def link_w(plan: Plan) -> Floats:
    """(beams, stations) the power of each column of `beamformers`, over the whole band."""
    assert plan.beamformers is not None
    ports = plan.network.ports
    antenna_w = (abs(np.atleast_3d(plan.beamformers)) ** 2).sum(2)
    return np.asarray(np.add.reduceat(antenna_w.T, np.cumsum(ports) - ports, axis=1))


def by_user(plan: Plan, by_beam: NDArray[Any]) -> NDArray[Any]:
    """(users, stations) the sum, or the union, over the streams that carry each one's data."""
    return by_beam if plan.stream_rates_mbps is None else (plan.stream_rates_mbps > 0) @ by_beam


def beam_mbps(plan: Plan) -> Floats:
    """(beams,) the rate that a station must be sent for each."""
    if plan.streams is None or plan.stream_rates_mbps is None:
        return plan.target_mbps
    return StreamTable.of(plan.streams, plan.network.users).totals(plan.stream_rates_mbps)


def _html(plan: Plan) -> str:
    facts = {"method": f"{plan.method}, on the {plan.backend} backend"}
    if plan.message:
        facts["note" if plan.found else "cause"] = plan.message
    if plan.costs_w is None or plan.active is None or plan.clusters is None:
        return notebook.page(
            f"Plan({plan.strategy}, {plan.status})", f"<table>{notebook.pairs(facts)}</table>"
        )
    if plan.lower_bound_w is not None:
        facts["lower bound"] = f"{plan.lower_bound_w:.2f} W"
    if plan.network.channel_model != "known":
        facts["rates"] = "lower bounds on the mean over fading"
    if plan.overloaded is not None and plan.overloaded.any():
        facts["backhaul overloaded at"] = notebook.listed(plan.overloaded)
    stations = {
        "name": (plan.network.station_names, ""),
        "users": (plan.clusters.sum(0), ","),
        "transmit, W": (plan.transmit_w, ".3g"),
        "backhaul, Mbit/s": (plan.backhaul_mbps, ".1f"),
    }
    users = {
        "name": (plan.network.user_names, ""),
        "target, Mbit/s": (plan.target_mbps, ".2f"),
        "rate, Mbit/s": (plan.rates_mbps, ".2f"),
        "stations": ([notebook.listed(row) for row in plan.clusters[: notebook.MOST_ROWS]], ""),
    }
    costs = [(name, f"{watts:.2f}") for name, watts in plan.costs_w.items()]
    return notebook.page(
        repr(plan),
        f"<table>{notebook.pairs(facts)}</table>",
        notebook.table(("cost", "W"), costs, len(costs)),
        notebook.listing("awake station", np.flatnonzero(plan.active).tolist(), stations),
        notebook.listing("user", range(plan.network.users), users),
        _streams_html(plan),
    )


def _streams_html(plan: Plan) -> str:
    if plan.streams is None:
        return ""
    watts = link_w(plan)
    shown = slice(notebook.MOST_ROWS)
    carries = StreamTable.of(plan.streams, plan.network.users).carries
    streams = {
        "users": ([notebook.listed(row) for row in carries.T[shown]], ""),
        "rate, Mbit/s": (beam_mbps(plan), ".2f"),
        "transmit, W": (watts.sum(1), ".3g"),
        "stations": ([notebook.listed(row > 0) for row in watts[shown]], ""),
    }
    return notebook.listing("stream", range(len(plan.streams)), streams)
