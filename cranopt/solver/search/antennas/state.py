"""The state of a walk over the sets of antennas that are fed a quantised signal."""

import math
from dataclasses import replace
from typing import Annotated

import numpy as np

from cranopt._base.arrays import Floats, Ints, Mask
from cranopt._jit import arena
from cranopt._jit.bundles import Bundle, Floats3, Ints2
from cranopt._jit.compiling import demand, exported
from cranopt._jit.lanes import WIDTH, fill
from cranopt.backends.duality.workspace import Workspace, padded, workspace_for
from cranopt.ir import Evaluation, chains, signals
from cranopt.ir.counts import Counts
from cranopt.ir.lowered import LoweredProblem
from cranopt.solver.search.annealing import TIGHTER, Memo, Random, empty_memo, seeded, tighten
from cranopt.solver.search.cost_table import Columns, CostTable, columns_of, tabulate

_MOST_EXCHANGED = 128  # users, past which the estimates would cost more than they save


class Selection(Bundle):
    """A set of antennas, and the point at which its costs are linearised."""

    fed: Mask
    linked: Mask  # (links) in use; empty if nothing counts links
    shared: Mask  # (links) that carry data; empty but for the hybrid
    link_w: Floats  # (links) likewise
    ratio: Floats  # (antennas) that their prices are for, where the hybrid has limits
    awake: Mask  # (stations)
    variance: Floats  # (antennas) q² + Γ × signal
    power: Floats  # (budgets)
    mbps: Floats  # (stations)
    multiplier: Floats
    price: Floats
    total_w: float = math.inf
    broken: int = 2**62  # rows of constraints that it misses


class Exchange(Bundle):
    """A solution whose fed antennas have `places`, in the lanes of `beams` and `inverse`."""

    antenna: Annotated[Ints, "places"]
    noise_price: Annotated[Floats, "places"]
    root: Annotated[Floats, "users"]  # √λ
    channel: Annotated[Floats, "places", "blocks", "pair"]  # times `root`, with users in the lanes
    beams: Annotated[Floats, "users", "chunks", "pair"]
    inverse: Annotated[Floats, "users", "chunks", "pair"]  # from such a channel to its mix
    signal: Annotated[Floats, "places"]
    overlap: Annotated[Floats, "chunks", "pair"]  # of each antenna's signal with the one in focus
    mix: Annotated[Floats, "chunks", "pair"]
    per_watt: float
    per_nat: float
    count: int  # places in use; none if there are too many antennas to keep track of
    inverted: int


class State(Bundle):
    work: Workspace
    costs: CostTable
    by_station: Columns
    by_link: Columns
    by_rate: Columns
    by_limit: Columns  # each station's weights in the hybrid's limits on rates
    limit_mbps: Floats  # (rows of those limits)
    left: Floats  # scratch, of the same size
    claimed: Floats
    chain_max_w: Floats  # (stations) for each antenna that is on; empty if nothing sets that
    max_power_w: Floats  # (stations) with all of them
    per_mbps: Floats  # (stations)
    data_mbps: Floats  # (stations) of the trial's shared links
    link_mbps: Floats  # (links) if shared
    link_station: Ints
    user_start: Ints  # (users + 1) each one's first link
    random: Random
    memo: Memo
    choice: Ints2  # (users, slots) candidate antennas, strongest first, then -1
    link: Ints2  # (users, slots) the link of each
    key: Ints  # (antennas, then `linked`, then `shared`)
    allowed: Annotated[Mask, "users", "antennas"]
    usable: Mask  # (antennas) some user's candidate
    now: Selection
    trial: Selection
    before: Selection  # the perturbation under way
    best: Selection
    weight: Floats  # (antennas) α
    shared_weight: Floats  # (stations) α of a shared link
    switched: Floats  # (rows) of the trial, without its rates
    counted: Floats  # (rows) with them
    book: Exchange  # of `now`; it has no places unless moves are by exchanges
    draft: Exchange  # of the trial
    stations: Ints2  # (users, most candidates) strongest first, then -1
    awake: Ints  # (stations) antennas that the draft feeds
    place: Ints  # (antennas) scratch
    options: Ints  # (antennas + 1) scratch
    option_start: Ints  # (stations + 1) into those
    rows: Floats3  # scratch
    multiplier: Floats  # (receivers) of `now`
    gap: float
    mbps_per_nat: float
    unit_w: float
    is_hybrid: int  # whether a link may carry data, and bypass the quantisers
    counts_links: int  # whether a cost or a constraint does; if not, each user takes all it can
    goal_w: float = -math.inf  # the walk ends at a plan within the constraints that draws no more
    per_watt: float = 0.0  # of some fed antenna
    exchanged: int = 0  # whether the trial was made by exchanges
    spent: int = 0
    stale: int = 1  # whether `now` has yet to be priced under the present penalty


def state_from(
    problem: LoweredProblem,
    start: Evaluation,
    rng: np.random.Generator,
    unit_w: float,
    penalty_w: float,
) -> State:
    """A walk that stands at `start`."""
    constraints = problem.constraints
    bound = problem.bound
    links = len(problem.link_index)
    routed = problem.strategy.chooses_routes
    caps = problem.rate_caps * problem.strategy.chooses_routes
    if routed:
        demand(f"{__package__}.routes")
        free = np.full(constraints.antennas, np.inf) if caps else None
        constraints = replace(constraints, coded=constraints.allowed, max_signal_ratio=free)
    limits = Counts.stacked([cap.counts for cap in caps]).backhaul if caps else None
    limit_mbps = np.concatenate([np.zeros(0), *(cap.limit for cap in caps)])
    work = workspace_for(constraints)
    tighten(work)
    order = np.argsort(
        np.where(constraints.allowed, -abs(constraints.channel), 1), 1, kind="stable"
    )
    order = order[:, : work.clusters.antenna.shape[1]]
    link = np.full(constraints.allowed.shape, -1)
    link[constraints.allowed] = constraints.entry_link
    link = np.ascontiguousarray(np.take_along_axis(link, order, 1), np.int64)
    coded = start.beams.beamformers * ~start.shared_links.T[constraints.antenna_station]
    signal_w = signals.signal_w(coded)
    sums_w = start.sums_w
    variance = start.noise_w + bound.gap * signal_w
    if routed:  # whose moves may feed an antenna with no other to go by
        variance[variance == 0] = bound.gap * np.median(start.antenna_w[start.antenna_w > 0])
    shared = start.shared_links.flat[problem.link_index[: links * routed]]
    linked = start.clusters.flat[problem.link_index[: links * problem.counts_links]]
    if len(linked) and routed:
        linked &= ~shared
    now, trial, before, best = (
        Selection(
            signal_w > 0,
            linked.copy(),
            shared.copy(),
            np.zeros(len(shared)),
            np.zeros(constraints.antennas * bool(caps)),
            start.transmit_w > 0,
            variance.copy(),
            np.concatenate([start.transmit_w, sums_w]),
            start.backhaul_mbps.copy(),
            np.zeros(constraints.users),
            np.zeros(len(work.prices.price)),
        )
        for _ in range(4)
    )
    costs, counts = tabulate(problem, np.arange(links), penalty_w)
    if len(linked):
        demand(f"{__package__}.links")
    places = 0
    blocks = padded(constraints.users) // WIDTH
    by_exchanges = problem.network.ports.max() > 1 and not (len(linked) or routed)
    if by_exchanges and constraints.users <= _MOST_EXCHANGED:
        places = padded(2 * constraints.users)
        demand(f"{__package__}.exchange")
    sizes = {"users": constraints.users, "blocks": blocks, "pair": 2 * WIDTH}
    book, draft = (
        arena.zeros(Exchange, places=places, chunks=places // WIDTH, **sizes) for _ in range(2)
    )
    linkable = constraints.links
    ranked = np.argsort(np.where(linkable, -problem.network.link_snr()[problem.served], 1), 1)
    ranked = np.where(np.take_along_axis(linkable, ranked, 1), ranked, -1)[
        :, : linkable.sum(1).max()
    ]
    limit = problem.caps.get(chains.LIMIT)
    return State(
        book=book,
        draft=draft,
        stations=np.ascontiguousarray(ranked, np.int64),
        awake=np.zeros(constraints.stations, np.int64),
        place=np.zeros(constraints.antennas, np.int64),
        options=np.zeros(constraints.antennas + 1, np.int64),
        option_start=np.zeros(constraints.stations + 1, np.int64),
        allowed=np.array(constraints.allowed, order="C"),
        rows=np.zeros((places, blocks + places // WIDTH, 2 * WIDTH)),
        multiplier=np.zeros(len(work.uplink.multiplier)),
        work=work,
        costs=costs,
        by_station=columns_of(counts and counts.stations, constraints.stations),
        by_link=columns_of(counts and counts.links, links),
        by_rate=columns_of(counts and counts.backhaul, constraints.stations),
        by_limit=columns_of(limits, constraints.stations),
        limit_mbps=limit_mbps,
        left=limit_mbps.copy(),
        claimed=limit_mbps.copy(),
        chain_max_w=limit.each_w * TIGHTER if isinstance(limit, chains.ChainLimit) else np.zeros(0),
        max_power_w=work.prices.limit.copy(),
        per_mbps=bound.per_mbps,
        data_mbps=np.zeros(constraints.stations),
        link_mbps=problem.target_mbps[problem.served][constraints.link_user],
        link_station=np.ascontiguousarray(constraints.link_station),
        user_start=np.searchsorted(constraints.link_user, np.arange(constraints.users + 1)),
        shared_weight=np.zeros(constraints.stations),
        random=seeded(rng),
        memo=empty_memo(),
        choice=np.ascontiguousarray(np.where(link >= 0, order, -1), np.int64),
        link=link,
        key=rng.integers(2**62, size=constraints.antennas + len(linked) + len(shared)),
        usable=np.asarray(constraints.allowed.any(0)),
        now=now,
        trial=trial,
        before=before,
        best=best,
        weight=np.zeros(constraints.antennas),
        switched=np.zeros(len(costs.limit)),
        counted=np.zeros(len(costs.limit)),
        gap=bound.gap,
        mbps_per_nat=bound.mbps_per_nat,
        unit_w=unit_w,
        is_hybrid=routed,
        counts_links=problem.counts_links,
    )


@exported
def copy(source: Selection, target: Selection) -> None:
    fill(target.fed, source.fed)
    fill(target.linked, source.linked)
    fill(target.shared, source.shared)
    fill(target.link_w, source.link_w)
    fill(target.ratio, source.ratio)
    fill(target.awake, source.awake)
    fill(target.variance, source.variance)
    fill(target.power, source.power)
    fill(target.mbps, source.mbps)
    fill(target.multiplier, source.multiplier)
    fill(target.price, source.price)
    target.total_w = source.total_w
    target.broken = source.broken
