"""A problem in the forms that the methods read, and the narrower problems that they make of it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from cranopt._base.arrays import Complexes, Floats, Ints, Mask
from cranopt._base.lazy import cached_property
from cranopt.ir import chains, signals
from cranopt.ir.beams import Beams
from cranopt.ir.bound import Bound
from cranopt.ir.constraints import Constraints, Point
from cranopt.ir.costs import Term
from cranopt.ir.counts import CountCap
from cranopt.ir.goals import Goal
from cranopt.ir.noise import noise_of
from cranopt.ir.objective import Objective
from cranopt.ir.presolve import Settled
from cranopt.ir.quantities import SWITCHES, Cap, Quantity
from cranopt.ir.radio import sinr_for
from cranopt.ir.strategy import TransmissionStrategy
from cranopt.ir.stream_lowering import LoweredStreams
from cranopt.model.moments import Moments
from cranopt.model.network import Network

_COUNTING = SWITCHES | {"total_power_w", "backhaul_mbps"}


class PowerRows(NamedTuple):
    """Where the `elements` of a named cap are among the budgets."""

    name: str
    budgets: Ints
    elements: Ints


class MovingCap(NamedTuple):
    """The `elements` of a cap that each step bounds afresh, as it is on rates or mixes kinds."""

    name: str
    quantity: Quantity
    limit: Floats
    elements: Ints
    sums: Ints  # where their powers are among the signed sums, if they have any


@dataclass(frozen=True, eq=False, repr=False)
class LoweredProblem:
    """Every cap that `settled` leaves open is in one of the fields of rows or of caps.

    Each stream has a beam. Without `streams`, each user has one.

    Attributes:
        strategy, network, caps, costs: as stated. Beams are priced by these.
        target_mbps: (streams,) the rate of each, or its least rate if the rates are variables.
        links: (streams, stations) mask of who may send which.
        channel, moments: of all users, after the combiners and with noise scaled to 1.
        served: the streams that have a beam. They are the users of `constraints`, in order.
        constraints: the convex part of the feasible set.
        objective: all costs.
        power_rows: caps that are cones of the feasible set.
        count_caps: caps that only a choice of stations and links can keep.
        rate_caps: caps on the rates of quantisers. The feasible set has one sharing of them.
        settled: what the caps have decided already.
        margins: (network users,) times the SINR that each rate needs, against fading.
        sum_rows: caps that are among `constraints.all_sums`.
        moving_caps: caps that each step bounds afresh.
        goal: what is maximised, if not minus the total.
        goal_sums: where the powers of its linear part, and then of each term, are among the sums.
    """

    strategy: TransmissionStrategy
    network: Network
    target_mbps: Floats
    caps: Mapping[str, Cap]
    costs: Mapping[str, tuple[Term, ...]]
    links: Mask
    channel: Complexes
    moments: Moments
    served: Ints
    constraints: Constraints
    objective: Objective
    power_rows: tuple[PowerRows, ...]
    count_caps: tuple[CountCap, ...]
    rate_caps: tuple[CountCap, ...]
    settled: Settled
    margins: Floats | float = 1.0
    sum_rows: tuple[PowerRows, ...] = ()
    moving_caps: tuple[MovingCap, ...] = ()
    streams: LoweredStreams | None = None
    goal: Goal | None = None
    goal_sums: tuple[Ints, ...] = ()

    @property
    def needs(self) -> frozenset[str]:
        """The capabilities that a backend must have to solve this."""
        constraints = self.constraints
        is_wide = constraints.band or constraints.nonnegative or self.strategy.special_cases()
        is_general = constraints.receptions is not None or len(constraints.sums.limits)
        wanted = {
            "tangents": is_general or (constraints.floors and is_wide),
            "convex-loads": not self.objective.load_bounds.is_concave,
            "backhaul-limits": self.constraints.max_signal_ratio is not None or self.rate_caps,
            "power-caps": len(self.constraints.caps),
            "fading": self.constraints.moments,
            "floors": len(self.constraints.floors),
            "nonnegative": self.constraints.nonnegative,
        }
        return self.strategy.needs.union(name for name, needed in wanted.items() if needed)

    @cached_property
    def bound(self) -> Bound:
        return self.strategy.bound(self)

    @cached_property
    def field_names(self) -> set[str]:
        """All that the caps and costs are on."""
        quantities = [cap.quantity for cap in self.caps.values()]
        quantities += [term.quantity for terms in self.costs.values() for term in terms]
        return {field.name for each in quantities for field in each.matrices}

    @property
    def counts_links(self) -> bool:
        """Whether a cap or a cost is on `clusters`."""
        return "clusters" in self.field_names

    @cached_property
    def support_matters(self) -> bool:
        """Whether anything can be gained by switching stations, links or antennas off."""
        objective, goal = self.objective, self.goal
        moving = (cap.quantity.field_names for cap in self.moving_caps)
        if self.count_caps or self.counts_chains or any(names & _COUNTING for names in moving):
            return True
        if goal is not None:
            return goal.per_watt or bool(goal.linear.field_names & _COUNTING)
        costs = objective.wake_w, objective.link_w, objective.per_mbps
        return any(map(np.count_nonzero, costs)) or not objective.is_linear

    @property
    def user_mbps(self) -> Floats:
        """(users,) their rates, or their least rates."""
        return self.target_mbps if self.streams is None else self.streams.user_mbps

    @property
    def users(self) -> Ints:
        """The user that stands for each served stream in messages."""
        return self.served if self.streams is None else self.streams.leader[self.served]

    def link_snr(self) -> Floats:
        """(streams, stations) the mean of its users', and for a probe of all users'."""
        snr = self.network.link_snr()
        if self.streams is None:
            return snr
        hearers = self.streams.stated.carries | self.streams.stated.is_probe
        return np.asarray((hearers / hearers.sum(0)).T @ snr)

    def carried_mbps(self, beams: Beams) -> Floats:
        """(streams,) the rate that a station is sent for each."""
        if self.streams is None or beams.stream_mbps is None:
            return self.target_mbps
        return self.streams.table.totals(beams.stream_mbps)

    @property
    def link_index(self) -> Ints:
        """Where each link of `constraints` is in the flattened `links`."""
        return self.bound.link_index

    @property
    def link_mbps(self) -> Floats:
        """The data that each link of `constraints` is sure to put on its station's backhaul."""
        return self.bound.link_mbps

    @property
    def counts_chains(self) -> bool:
        """Whether a cap or a cost is on `active_chains`."""
        return "active_chains" in self.field_names

    @property
    def chooses_antennas(self) -> bool:
        """Whether single rows of the beamformers are worth switching off."""
        return self.counts_chains and self.network.statistics is None

    @property
    def needed_sinr(self) -> Floats:
        """(network users,)."""
        return np.asarray(sinr_for(self.network, self.target_mbps) * self.margins)

    def with_margins(self, margins: Floats | float) -> "LoweredProblem":
        padded = replace(self, margins=margins)
        return padded.with_constraints(sinr_targets=padded.needed_sinr[self.served])

    def at_rates(self, target_mbps: Floats) -> "LoweredProblem":
        """For other rates, and for no user that this one leaves out. Costs are not built again."""
        sinr_targets = sinr_for(self.network, target_mbps)[self.served]
        return replace(self, target_mbps=target_mbps).on_cones(sinr_targets)

    def on_cones(self, sinr_targets: Floats) -> "LoweredProblem":
        """A convex problem for the served streams whose target is positive, and no others."""
        return replace(
            self,
            served=self.served[sinr_targets > 0],
            constraints=self.constraints.cones(sinr_targets),
            sum_rows=(),
            moving_caps=(),
            goal=None,
        )

    @property
    def relaxation(self) -> "LoweredProblem":
        """A convex problem that has a plan if this one has."""
        return self if self.constraints.is_convex else self._on_own_cones

    @cached_property
    def _on_own_cones(self) -> "LoweredProblem":
        relaxed = self.on_cones(self.constraints.sinr_targets)
        if len(relaxed.served) == len(self.served):
            return relaxed
        # The streams that were left out may be those that meet a lower limit.
        upper = (cap for cap in self.count_caps if not cap.counts.has_negative_weight)
        kept = np.isin(np.arange(len(self.links)), relaxed.served)
        return replace(relaxed, count_caps=tuple(upper), target_mbps=self.target_mbps * kept)

    def with_constraints(self, **changes: Any) -> "LoweredProblem":
        return replace(self, constraints=replace(self.constraints, **changes))

    def with_objective(self, **changes: Any) -> "LoweredProblem":
        """MM steps then minimise that, while beams are still priced by `costs`."""
        return replace(self, objective=replace(self.objective, **changes))

    def within(self, allowed: Mask) -> "LoweredProblem":
        """The same problem on fewer entries."""
        narrow = self.with_constraints(allowed=allowed & self.constraints.allowed)
        if isinstance(limit := self.caps.get(chains.LIMIT), chains.ChainLimit):
            return narrow.with_constraints(max_power_w=limit.on(narrow.constraints))
        return narrow

    def allocated(self, rates: Floats) -> "LoweredProblem":
        """The same problem, to be tried first with (users, subbands) in proportion to `rates`."""
        band = self.constraints.band
        return self.with_constraints(band=replace(band, split=rates)) if band else self

    def allocated_like(self, point: Point) -> "LoweredProblem":
        """The same problem, to be tried first with the point's rate in each subband."""
        own = self.constraints
        if not (own.band and own.is_convex):
            return self
        sent = own.beamformers(point), own.noise(point)
        powers = signals.subband_powers(own.channel, own.moments, *sent, own.band)
        rates = own.band.nats(np.divide(*powers))
        return self.allocated(rates) if rates.any() else self

    def beams_at(self, point: Point) -> Beams:
        constraints = self.constraints
        users = self.served[constraints.entry_user]
        beams = np.zeros((constraints.antennas, len(self.links)), complex)
        beams[constraints.entry_antenna, users] = point.coefficients
        shared = None
        if (data := constraints.entry_shared) is not None:
            shared = np.zeros(self.links.shape, bool)
            shared[users[data], constraints.entry_station[data]] = True
        if self.streams is None or point.shares is None:
            return Beams(beams, constraints.noise(point), shared)
        return Beams(beams, constraints.noise(point), shared, self.streams.to_mbps(point.shares))

    def point_of(self, beams: Beams) -> Point:
        """A start from these beams. A sleeping antenna is nearly silent, so that it can wake."""
        noise = noise_of(beams.noise)
        scale_w = noise.variances.max() or 1e-6 * signals.signal_w(beams.beamformers).max()
        weak_w = np.where(noise.variances > 0, 0.0, 1e-6 * scale_w + 1e-30)
        point = self.constraints.point(beams.beamformers[:, self.served], noise.plus(weak_w))
        if self.streams is None or beams.stream_mbps is None or not self.constraints.has_shares:
            return point
        return point._replace(shares=self.streams.to_nats(beams.stream_mbps))

    def silence(self) -> Beams:
        """A start that has no beams, so that the steps begin from plain cones."""
        antennas = self.constraints.antennas
        beams = np.zeros((antennas, len(self.links)), complex)
        return Beams(beams, np.ones(antennas), np.zeros(self.links.shape, bool))

    def support_near(self, beams: Beams) -> Mask:
        """The entries that these beams use, or all of their streams' if more cost nothing."""
        if self.support_matters:
            return self.support_of(beams)
        return self.constraints.allowed & beams.beamformers.T[self.served].any(1, keepdims=True)

    def support_of(self, beams: Beams) -> Mask:
        """The entries that these beams use. A user may move to any subband that is fed."""
        used = np.asarray(beams.beamformers[:, self.served].T != 0)
        if not (band := self.constraints.band):
            return used
        support = np.repeat(band.apart(used).any(0), band.subbands, axis=1)
        return support & used.any(0) if self.strategy.quantizes else support
