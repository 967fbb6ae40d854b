"""The problem IR: variables, named caps and named costs. Nothing else states the problem."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from cranopt._base import notebook
from cranopt._base.arrays import Floats, Ints, frozen, numeric, require
from cranopt._base.errors import InputError
from cranopt.ir import chains, goals, lowering, printing
from cranopt.ir.bound import Majorizer
from cranopt.ir.budgets import has_negative_weight, reach
from cranopt.ir.constraints import Constraints, Point
from cranopt.ir.costs import Cost, Term, as_cost, sampled
from cranopt.ir.goals import Goal, Rates
from cranopt.ir.lowered import LoweredProblem
from cranopt.ir.quantities import Cap, Field, Quantity, Receivers, joined
from cranopt.ir.subproblem import Subproblem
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

    @property
    def strategy(self) -> str:
        """The name of the strategy that built it."""
        return self.lowered.strategy.name

    @property
    def served(self) -> Ints:
        """The users with a positive rate. They are the users of `constraints`, in order."""
        return self.lowered.served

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
            return self._isotropic_w("antenna_w")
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
        """(users, stations) 1 for each link in use. Under multicast it is (groups, stations)."""
        links, leaders = quantity("clusters", self.network), self.lowered.leaders
        if leaders is None:
            return links
        # Which member leads depends on the rates, and only the leader has links.
        return Quantity(
            (len(leaders), links.shape[1]),
            ((np.arange(len(leaders))[:, None] == self.lowered.groups) @ links).matrices,
            "clusters",
        )

    @property
    def rates_mbps(self) -> Quantity:
        """(users,) for `maximize`, and for upper limits beside it."""
        return Rates.of(Field("rates_mbps", (self.network.users,)))

    @property
    def total_power_w(self) -> Quantity:
        """The sum of all costs, for `maximize`."""
        return Rates.of(Field("total_power_w", ()))

    def maximize(self, objective: Goal | Quantity) -> "Problem":
        """This problem with the rates as variables. Those that it was given become their floors.

        The objective is a weighted sum of `rates_mbps`, their `.min()`, an `ir.utility` of them, or
        a sum of those. It may be less a multiple of `total_power_w`, or divided by that.
        """
        goal = goals.checked(objective, self.network.users)
        return replace(self, origin=self.origin._replace(goal=goal))

    @property
    def backhaul_mbps(self) -> Quantity:
        """(stations,) the load of each backhaul link."""
        return quantity("backhaul_mbps", self.network)

    def received_w(self, toward: ArrayLike) -> Quantity:
        """(receivers,) all that each hears of the stations, quantisation noise included.

        `toward` is (receivers, transmit antennas) like `Network.channel`, or one such row. With
        subbands it may be (receivers, transmit antennas, subbands), and all of them count.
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
        if self.network.statistics is not None:
            return self._isotropic_w("received_w").__rmatmul__(abs(channel) ** 2)
        receivers = Receivers(frozen(np.array(channel, complex, ndmin=2)))
        return Quantity.of(Field("received_w", channel.shape[:-1], receivers))

    def _isotropic_w(self, name: str) -> Quantity:
        """Each antenna's mean power under local precoders, which favour no direction."""
        counts = self.network.antennas
        if not isinstance(self.network.statistics, MeanGains):
            raise InputError(
                f"{name} is not built for a network {self.network.statistics}, which keeps only "
                "what its users hear; use transmit_w"
            )
        return (self.transmit_w / counts)[np.repeat(np.arange(len(counts)), counts)]

    def subject_to(self, /, *unnamed: NoReturn, **constraints: Cap | Sequence[Cap]) -> "Problem":
        """This problem with more constraints, each named, such as `few=problem.active.sum() <= 9`.

        A constraint is on powers, or on stations, links and backhaul rates. A list of constraints
        becomes one, with all their elements in a row.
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
        return self.lowered.majorize(point, majorizer)

    def _check_part(
        self, kind: str, name: str, quantities: list[Quantity], taken: list[str]
    ) -> None:
        if name in taken:
            raise InputError(f"a {kind} named {name!r} is there already, or is the network's own")
        for each in (each for each in quantities if each.field_names & goals.FIELDS):
            if kind == "cost" or each.field_names != {"rates_mbps"} or has_negative_weight(each):
                raise InputError(
                    f"{kind} {name!r} is on {each}. Outside maximize, total_power_w is not built, "
                    "and rates_mbps takes only upper limits; give floors on rates to formulate"
                )
        for field in (field for each in quantities for field in each.matrices):
            if field.receivers is None:
                fits = field.shape == quantity(field.name, self.network).shape
            else:
                fits = field.receivers.channel.shape[1] == self.constraints.antennas
            if not fits:
                raise InputError(f"{kind} {name!r} uses {field.name} of a network of another size")

    def grouped(self, groups: Ints) -> "Problem":
        """With one beam for each of these groups, which have been checked."""
        lowered = lowering.restated(replace(self.lowered, groups=groups), self.caps, self.costs)
        return replace(self, lowered=lowered)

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
        return printing.written(*printing.statement(self.lowered, self.origin.goal))

    def _repr_html_(self) -> str:
        return notebook.sections(*printing.statement(self.lowered, self.origin.goal))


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
