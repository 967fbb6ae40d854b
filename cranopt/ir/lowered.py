"""A problem in the forms that the methods read, and the narrower problems that they make of it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from cranopt._base.arrays import Complexes, Floats, Ints, Mask
from cranopt.ir import chains, signals
from cranopt.ir.beams import Beams
from cranopt.ir.bound import Bound, Majorizer, fitted
from cranopt.ir.constraints import Constraints, Point
from cranopt.ir.costs import Term
from cranopt.ir.counts import CountCap
from cranopt.ir.measure import PlainMeter
from cranopt.ir.noise import noise_of
from cranopt.ir.objective import Objective
from cranopt.ir.presolve import Settled
from cranopt.ir.quantities import Cap
from cranopt.ir.radio import sinr_for
from cranopt.ir.strategy import TransmissionStrategy
from cranopt.ir.subproblem import Subproblem
from cranopt.model.moments import Moments
from cranopt.model.network import Network


class PowerRows(NamedTuple):
    """Where the `elements` of a named cap are among the budgets."""

    name: str
    budgets: Ints
    elements: Ints


@dataclass(frozen=True, eq=False, repr=False)
class LoweredProblem:
    """Every cap that `settled` leaves open is in one of the fields of rows or of caps.

    Attributes:
        strategy, network, target_mbps, caps, costs: as stated. Beams are priced by these.
        links: (network users, stations) mask of who may serve whom.
        channel, moments: of all users, after the combiners and with noise scaled to 1.
        served: the users with a positive rate. They are the users of `constraints`, in order.
        constraints: the convex part of the feasible set.
        objective: all costs.
        power_rows: caps that are cones of the feasible set.
        count_caps: caps that only a choice of stations and links can keep.
        rate_caps: caps on the rates of quantisers. The feasible set has one sharing of them.
        settled: what the caps have decided already.
        margins: (network users,) times the SINR that each rate needs, against fading.
        floor_rows: where the lower limits on power are among `constraints.floors.powers`.
        groups, leaders: under multicast, each user's group and each group's leader.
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
    floor_rows: tuple[PowerRows, ...] = ()
    groups: Ints | None = None
    leaders: Ints | None = None

    @property
    def needs(self) -> frozenset[str]:
        """The capabilities that a backend must have to solve this."""
        wanted = {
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

    def majorize(self, point: Point, majorizer: Majorizer) -> tuple[float, Subproblem]:
        usage = PlainMeter(self.constraints)(point)
        return self.bound.afresh()(usage, fitted(majorizer, self.constraints))

    @cached_property
    def field_names(self) -> set[str]:
        """All that the caps and costs are on."""
        quantities = [cap.quantity for cap in self.caps.values()]
        quantities += [term.quantity for terms in self.costs.values() for term in terms]
        return {name for each in quantities for name in each.field_names}

    @property
    def counts_links(self) -> bool:
        """Whether a cap or a cost is on `clusters`."""
        return "clusters" in self.field_names

    @cached_property
    def link_index(self) -> Ints:
        """Where each link of `constraints` is in the network's flattened (users, stations)."""
        constraints = self.constraints
        return self.served[constraints.link_user] * constraints.stations + constraints.link_station

    @cached_property
    def link_mbps(self) -> Floats:
        """The data that each link of `constraints` is sure to put on its station's backhaul."""
        rates = self.target_mbps[self.served][self.constraints.link_user]
        return 0 * rates if self.strategy.quantizes else rates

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
        own, kept = self.constraints, np.flatnonzero(target_mbps[self.served])
        served = self.served[kept]
        return replace(self, target_mbps=target_mbps, served=served).with_constraints(
            channel=own.channel[kept],
            sinr_targets=sinr_for(self.network, target_mbps[served]),
            allowed=own.allowed[kept],
            moments=own.moments.among(kept),
        )

    def by_user(self, beamformers: Complexes) -> Complexes:
        """A plan's beams with a column for each user. A group's is then its leader's."""
        if self.leaders is None:
            return beamformers
        spread = np.zeros((len(beamformers), self.network.users), complex)
        spread[:, self.leaders] = beamformers
        return spread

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
        if not own.band:
            return self
        sent = own.beamformers(point), own.noise(point)
        powers = signals.subband_powers(own.channel, own.moments, *sent, own.band)
        rates = own.band.nats(np.divide(*powers))
        return self.allocated(rates) if rates.any() else self

    def beams_at(self, point: Point) -> Beams:
        constraints = self.constraints
        users = self.served[constraints.entry_user]
        beams = np.zeros((constraints.antennas, self.network.users), complex)
        beams[constraints.entry_antenna, users] = point.coefficients
        shared = None
        if (data := constraints.entry_shared) is not None:
            shared = np.zeros(self.links.shape, bool)
            shared[users[data], constraints.entry_station[data]] = True
        return Beams(beams, constraints.noise(point), shared)

    def point_of(self, beams: Beams) -> Point:
        """A start from these beams. A sleeping antenna is nearly silent, so that it can wake."""
        noise = noise_of(beams.noise)
        scale_w = noise.variances.max() or 1e-6 * signals.signal_w(beams.beamformers).max()
        weak_w = np.where(noise.variances > 0, 0.0, 1e-6 * scale_w + 1e-30)
        return self.constraints.point(beams.beamformers[:, self.served], noise.plus(weak_w))

    def support_of(self, beams: Beams) -> Mask:
        """The entries that these beams use. A user may move to any subband that is fed."""
        used = np.asarray(beams.beamformers[:, self.served].T != 0)
        if not (band := self.constraints.band):
            return used
        support = np.repeat(band.apart(used).any(0), band.subbands, axis=1)
        return support & used.any(0) if self.strategy.quantizes else support
