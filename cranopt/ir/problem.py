"""The problem IR: variables, named caps and named costs. Nothing else states the problem."""

import dataclasses
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from cranopt._base import notebook
from cranopt._base.arrays import Floats, Ints, Mask, frozen, numeric, require
from cranopt._base.errors import InputError
from cranopt.ir import chains, goals, lowering, printing
from cranopt.ir.bound import Majorizer, fitted
from cranopt.ir.budgets import reach
from cranopt.ir.constraints import Constraints, Point
from cranopt.ir.costs import Cost, Term, as_cost, sampled
from cranopt.ir.goal_bound import bound_of
from cranopt.ir.goals import Gains, Goal
from cranopt.ir.lowered import LoweredProblem
from cranopt.ir.measure import PlainMeter
from cranopt.ir.quantities import Cap, Field, Quantity, Receivers, joined
from cranopt.ir.streams import Stream
from cranopt.ir.subproblem import Subproblem
from cranopt.ir.uplink import Uplink
from cranopt.model.network import Network
from cranopt.model.power.model import PowerModel
from cranopt.model.sizes import check_size
from cranopt.model.statistics import MeanGains

# Names that a network's own constraints take.
RESERVED = ("rates", "candidates", "backhaul_limit_mbps", chains.LIMIT)


class Origin(NamedTuple):
    """What was asked for, from which the problem can be built again for other rates or combiners.

    A strategy may hand on something else, which `changed` names. Plans are verified on this.
    """

    strategy: "Callable[[Network, Floats, PowerModel], Problem]"
    network: Network
    target_mbps: Floats
    power: PowerModel
    added: tuple[tuple[Mapping[str, Cap], Mapping[str, Cost]], ...] = ()
    changed: tuple[str, ...] = ()
    margins: Floats | None = None  # (users,) times the SINR that each rate needs
    groups: Ints | None = None
    goal: Goal | None = None
    streams: tuple[Stream, ...] | None = None
    uplink: Uplink | None = None
    # Which problem to build from all this: as it stands, the rates are fixed and the goal unused.
    pursued: bool = False  # the goal is the objective, and the rates are the least ones
    plain: bool = False  # a beam for each user or group, and only the caps that are convex or count

    @property
    def all_rates_mbps(self) -> Floats:
        """The downlink's, and then any uplink's."""
        uplink = () if self.uplink is None else self.uplink.rate_mbps
        return np.concatenate([self.target_mbps, uplink])

    def among(self, users: Mask) -> "Origin":
        """The others get no rate in either direction."""
        uplink = self.uplink and self.uplink.at(self.uplink.rate_mbps * users)
        return self._replace(target_mbps=self.target_mbps * users, uplink=uplink)


@dataclass(frozen=True, eq=False, repr=False)
class Problem:
    """A minimum-power problem, as `formulate` builds it. `print` shows all of it.

    `subject_to` and `plus` give a new problem with more constraints or costs, which are written
    with the quantities `transmit_w`, `antenna_w`, `received_w`, `active`, `active_chains`,
    `clusters` and `backhaul_mbps`.

    Attributes:
        network: the network it came from.
        target_mbps: (network users,) targets.
    """

    network: Network
    target_mbps: Floats
    caps: Mapping[str, Cap]
    costs: Mapping[str, tuple[Term, ...]]
    capacity_mbps: Floats  # a link that carries more is flagged, whether or not that is a cap
    origin: Origin
    lowered: LoweredProblem
    chain_max_w: Floats  # (stations,) what the hardware can send through each RF chain
    added_costs: Mapping[str, Cost] = dataclasses.field(default_factory=dict)  # not yet sampled

    @property
    def strategy(self) -> str:
        """The name of the strategy that built it."""
        return self.lowered.strategy.name

    @property
    def served(self) -> Ints:
        """The users of `constraints`: those with a positive rate, or one for each stream."""
        return self.lowered.users

    @property
    def constraints(self) -> Constraints:
        """The convex part of the feasible set, as backends see it."""
        return self.lowered.constraints

    @property
    def transmit_w(self) -> Quantity:
        """(stations,) radiated power, quantisation noise included."""
        return quantity("transmit_w", self.network)

    @property
    def antenna_w(self) -> Quantity:
        """(antennas,) the same for each transmit antenna."""
        if self.network.statistics is not None:
            return self._isotropic_w("antenna_w", self.transmit_w)
        each = quantity("antenna_w", self.network)
        return each.sum(axis=1) if self.network.subbands else each

    @property
    def active(self) -> Quantity:
        """(stations,) 1 for each that is awake."""
        return quantity("active", self.network)

    @property
    def active_chains(self) -> Quantity:
        """(stations,) how many antennas of each are on. A cap or cost on it lets them sleep."""
        return quantity("active_chains", self.network)

    @property
    def clusters(self) -> Quantity:
        """(users, stations) 1 for each link in use; (streams, stations) with streams or groups."""
        return _whole("clusters", self.lowered.links.shape)

    @property
    def rates_mbps(self) -> Quantity:
        """(users,) for `maximize`, and for constraints beside it."""
        return Gains.of(Field("rates_mbps", (self.network.users,)))

    @property
    def total_power_w(self) -> Quantity:
        """The sum of all costs, for `maximize` and for upper limits beside it."""
        return Gains.of(goals.TOTAL)

    def maximize(self, objective: Goal | Quantity) -> "Problem":
        """This problem with the rates as variables. Those that it was given become their floors.

        The objective is a weighted sum of `rates_mbps`, their `.min()`, an `ir.utility` of them, or
        a sum of those. It may have powers of either sign, or the `.min()` of `received_w`. It may
        be less a multiple of `total_power_w`, or divided by that.
        """
        goal = goals.checked(objective)
        for each in goal.quantities:
            self._check_fields(f"the objective {goal}", each)
        return replace(self, origin=self.origin._replace(goal=goal))

    @property
    def backhaul_mbps(self) -> Quantity:
        """(stations,) the load of each backhaul link."""
        return quantity("backhaul_mbps", self.network)

    def received_w(self, toward: ArrayLike, streams: Iterable[int] | None = None) -> Quantity:
        """(receivers,) all that each hears of the stations, quantisation noise included.

        `toward` is (receivers, transmit antennas) like `Network.channel`, or one such row. With
        subbands it may be (receivers, transmit antennas, subbands), and all of them count.
        With `streams`, it is only what those are heard with, and no quantisation noise.
        """
        channel, antennas = numeric("toward", toward, "iufc"), int(self.network.antennas.sum())
        count = self.network.subbands
        if not count or channel.shape[1:] != (antennas, count):
            channel = channel[..., None]
        if channel.ndim not in (2, 3) or channel.shape[-2] != antennas or not channel.size:
            band = f", and then {count} subbands or none" if count else ""
            raise InputError(
                f"toward has shape {np.shape(toward)}; it must be (receivers, {antennas}), with a "
                f"column for each transmit antenna{band}"
            )
        check_size(len(channel) if channel.ndim == 3 else 1, antennas, 1, count or 1)
        shape = channel.shape[:-2]
        channel = np.broadcast_to(channel, (*shape, antennas, count or 1)).reshape(*shape, -1)
        require("toward", channel, abs(channel) < 1e15, "gains must be finite amplitudes")
        counted = None if streams is None else self._stream_mask(streams)
        if self.network.statistics is None:
            receivers = Receivers(frozen(np.array(channel, complex, ndmin=2)), counted)
            return Gains.of(Field("received_w", channel.shape[:-1], receivers))
        # Each station is heard in proportion to its power, which a probe of it alone measures.
        alone = Receivers(frozen(np.eye(self.network.stations, dtype=complex)), counted)
        sent = Gains.of(Field("received_w", (self.network.stations,), alone))
        by_antenna = self._isotropic_w("received_w", self.transmit_w if streams is None else sent)
        return by_antenna.__rmatmul__(abs(channel) ** 2)

    def _stream_mask(self, streams: Iterable[int]) -> Mask:
        count = len(self.lowered.links)
        chosen = numeric("streams", list(streams) if isinstance(streams, Iterable) else streams)
        sound = (chosen == np.rint(chosen)) & (chosen >= 0) & (chosen < count)
        require(
            "streams", chosen, sound, f"it must be the number of a stream, from 0 to {count - 1}"
        )
        return frozen(np.isin(np.arange(count), chosen))

    def _isotropic_w(self, name: str, sent: Quantity) -> Quantity:
        """Each antenna's mean part of what is `sent`. Local precoders favour no direction."""
        known, counts = self.network.statistics, self.network.antennas
        if not isinstance(known, MeanGains):
            raise InputError(
                f"{name} is not built for a network {known}, which keeps only what its users "
                "hear; use transmit_w"
            )
        if known.correlation is not None:
            raise InputError(
                f"{name} is not built for mean gains with correlation, whose precoders favour "
                "their users' directions; use transmit_w"
            )
        return (sent / counts)[np.repeat(np.arange(len(counts)), counts)]

    def subject_to(self, /, *unnamed: NoReturn, **constraints: Cap | Sequence[Cap]) -> "Problem":
        """This problem with more constraints, each named, such as `few=problem.active.sum() <= 9`.

        A list of constraints becomes one, with all their elements in a row.
        """
        if unnamed:
            raise InputError(
                "name each constraint, as in subject_to(few=problem.active.sum() <= 9)"
            )
        caps = {}
        for name, cap in constraints.items():
            if isinstance(cap, list | tuple) and cap and all(isinstance(each, Cap) for each in cap):
                cap = joined(cap)
            if not isinstance(cap, Cap):
                raise InputError(
                    f"constraint {name!r} must compare a quantity with <= or >=, such as "
                    f"problem.active.sum() <= 9, not {cap!r:.40}"
                )
            self._check_part("constraint", name, [cap.quantity], [*RESERVED, *self.caps])
            caps[name] = cap
        return self.adding(caps, {})

    def plus(self, /, *unnamed: NoReturn, **costs: Cost | Quantity | float) -> "Problem":
        """This problem with more costs, each named: `ir.cost(curve, quantity)`, or plain watts."""
        if unnamed:
            raise InputError("name each cost, as in plus(cooling=0.2 * problem.transmit_w.sum())")
        parts = {name: as_cost(value, f"cost {name!r}") for name, value in costs.items()}
        for name, cost in parts.items():
            self._check_part("cost", name, cost.quantities, [*self.costs])
        return self.adding({}, parts)

    @property
    def needs(self) -> frozenset[str]:
        """The capabilities that a backend must have to solve this."""
        return self.lowered.needs

    def first_subproblem(self) -> Subproblem:
        """Least transmit cost, which also settles whether the constraints can be met."""
        return self.lowered.bound.first

    def majorize(self, point: Point, majorizer: Majorizer) -> tuple[float, Subproblem]:
        """The smoothed objective at `point`, and the subproblem that bounds it from there.

        Up to a constant, the subproblem's cost lies above the smoothed objective and touches it.
        Under the hybrid, that objective is for links that are a tenth shared, as MM starts them.
        """
        usage = PlainMeter(self.constraints)(point)
        return bound_of(self.lowered)(usage, fitted(majorizer, self.constraints))

    def _check_part(
        self, kind: str, name: str, quantities: list[Quantity], taken: list[str]
    ) -> None:
        if name in taken:
            raise InputError(f"a {kind} named {name!r} is there already, or is the network's own")
        for each in quantities:
            if kind == "cost" and each.field_names & goals.FIELDS:
                raise InputError(f"cost {name!r} is on {each}, which belongs in maximize")
            self._check_fields(f"{kind} {name!r}", each)

    def _check_fields(self, label: str, stated: Quantity) -> None:
        links = self.lowered.links.shape
        for own in stated.matrices:
            if (receivers := own.receivers) is not None:
                fits = receivers.channel.shape[1] == self.constraints.antennas
                fits &= receivers.streams is None or len(receivers.streams) == links[0]
            elif own.name == "clusters":
                fits = own.shape == links
            else:
                fits = own == goals.TOTAL or own.shape == quantity(own.name, self.network).shape
            if not fits:
                raise InputError(
                    f"{label} uses {own.name} of a network of another size, or with other streams"
                )

    def stating(
        self, lowered: LoweredProblem, caps: Mapping[str, Cap], costs: Mapping[str, Cost]
    ) -> "Problem":
        """With the streams and the goal of `lowered`, these caps, and these added costs."""
        built_in = {name: own for name, own in self.costs.items() if name not in self.added_costs}
        bare = replace(self, caps={}, costs=built_in, added_costs={}, lowered=lowered)
        return replace(bare.adding(caps, costs), origin=self.origin)

    def adding(self, caps: Mapping[str, Cap], costs: Mapping[str, Cost]) -> "Problem":
        """With caps and costs that have been checked."""
        every_cap = {**self.caps, **caps}
        terms = {n: sampled(n, cost, self._tops, every_cap.values()) for n, cost in costs.items()}
        every_cost = {**self.costs, **terms}
        every_cap |= chains.limits(self.network, self.chain_max_w, every_cap, every_cost)
        return replace(
            self,
            caps=every_cap,
            costs=every_cost,
            added_costs={**self.added_costs, **costs},
            origin=self.origin._replace(added=(*self.origin.added, (caps, costs))),
            lowered=lowering.restated(self.lowered, every_cap, every_cost),
        )

    def _tops(self, field: Field) -> Floats:
        """The most that each element of a field is expected to be."""
        network = self.network
        if field.name == "backhaul_mbps":
            tops = np.full(
                network.stations, self.lowered.strategy.top_mbps(network, self.target_mbps)
            )
            limits = network.backhaul_limit_mbps
            return tops if limits is None else np.asarray(np.minimum(tops, limits))
        if field.name == "clusters":
            return self.lowered.links.ravel().astype(float)
        if field.name == "active_chains":
            return network.antennas.astype(float)
        if field.name == "active":
            return np.ones(network.stations)
        return reach(field, network, self.constraints.max_power_w)

    def __repr__(self) -> str:
        constraints = self.constraints
        return (
            f"Problem({self.strategy}: {constraints.users} users, {constraints.stations} stations, "
            f"{len(constraints.link_user)} candidate links)"
        )

    def __str__(self) -> str:
        return printing.written(
            *printing.statement(self.lowered, self.origin.goal, self.origin.uplink)
        )

    def _repr_html_(self) -> str:
        return notebook.sections(
            *printing.statement(self.lowered, self.origin.goal, self.origin.uplink)
        )


def quantity(name: str, network: Network) -> Quantity:
    """The plan's field of that name, whole."""
    sent = network.channel.shape[-2 if network.subbands else -1 :]
    shapes = {
        "antenna_w": sent,
        "clusters": network.candidates.shape,
        "rates_mbps": (network.users,),
    }
    return _whole(name, shapes.get(name, (network.stations,)))


@lru_cache(64)
def _whole(name: str, shape: tuple[int, ...]) -> Quantity:
    return Quantity.of(Field(name, shape))
