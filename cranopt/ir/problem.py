"""The problem IR: variables, named caps and named costs. Nothing else states the problem."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from cranopt import _notebook as notebook
from cranopt._arrays import Complexes, Floats, Ints, Mask, frozen, numeric, require
from cranopt.errors import InputError
from cranopt.ir import lowering, printing, signals
from cranopt.ir.bound import Bound, Majorizer, fitted
from cranopt.ir.constraints import Constraints, Point
from cranopt.ir.costs import Cost, Term, as_cost, sampled
from cranopt.ir.measure import PlainMeter
from cranopt.ir.quantities import Cap, Field, Quantity, Receivers
from cranopt.ir.routes import RoutedBound
from cranopt.ir.subproblem import Subproblem
from cranopt.ir.variables import Variables
from cranopt.model.moments import Moments
from cranopt.model.network import Network
from cranopt.model.power.model import PowerModel
from cranopt.model.sizes import check_size
from cranopt.model.statistics import MeanGains

RESERVED = (
    "rates",
    "candidates",
    "backhaul_limit_mbps",
)  # names that a network's own constraints take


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


@dataclass(frozen=True, eq=False, repr=False)
class Problem:
    """A minimum-power problem, as `formulate` builds it. `print` shows all of it.

    `subject_to` and `plus` give a new problem with more constraints or costs, which are written
    with the quantities `transmit_w`, `antenna_w`, `received_w`, `active`, `clusters` and
    `backhaul_mbps`.

    Attributes:
        strategy: name of the strategy that built it.
        network: the network it came from.
        target_mbps: (network users,) targets.
        served: the users with a positive rate. They are the users of `constraints`, in order.
        constraints: the convex part of the feasible set, as backends see it.
    """

    strategy: str
    network: Network
    target_mbps: Floats
    served: Ints
    constraints: Constraints
    channel: Complexes  # of all users, after the combiners and with noise scaled to 1
    moments: Moments  # likewise
    variables: Variables
    caps: Mapping[str, Cap]
    costs: Mapping[str, tuple[Term, ...]]
    capacity_mbps: Floats  # a link that carries more is flagged, whether or not that is a cap
    lowered: lowering.Lowered
    origin: Origin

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
    def clusters(self) -> Quantity:
        """(users, stations) 1 for each link in use."""
        return quantity("clusters", self.network)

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

    def subject_to(self, /, *unnamed: NoReturn, **constraints: Cap) -> "Problem":
        """This problem with more constraints, each named, such as `few=problem.active.sum() <= 9`.

        A constraint is on powers, or on switches and rates. A lower limit on a power is refused.
        """
        if unnamed:
            raise InputError(
                "name each constraint, as in subject_to(few=problem.active.sum() <= 9)"
            )
        for name, cap in constraints.items():
            if not isinstance(cap, Cap):
                raise InputError(
                    f"constraint {name!r} must compare a quantity with <= or >=, such as "
                    f"problem.active.sum() <= 9, not {cap!r:.40}"
                )
            self._check_part("constraint", name, [cap.quantity], [*RESERVED, *self.caps])
        return self._adding(constraints, {})

    def plus(self, /, *unnamed: NoReturn, **costs: Cost | Quantity | float) -> "Problem":
        """This problem with more costs, each named: `ir.cost(curve, quantity)`, or plain watts."""
        if unnamed:
            raise InputError("name each cost, as in plus(cooling=0.2 * problem.transmit_w.sum())")
        parts = {name: as_cost(value, f"cost {name!r}") for name, value in costs.items()}
        for name, cost in parts.items():
            self._check_part("cost", name, cost.quantities, [*self.costs])
        return self._adding({}, parts)

    @property
    def needs(self) -> frozenset[str]:
        """The capabilities that a backend must have to solve this."""
        wanted = {
            "compression": len(self.variables.quantizers),
            "convex-loads": not self.lowered.objective.load_bounds.is_concave,
            "backhaul-limits": self.constraints.max_signal_ratio is not None
            or self.lowered.rate_caps,
            "hybrid": self.variables.routable,
            "multivariate-compression": self.variables.correlated,
            "power-caps": len(self.constraints.caps),
            "fading": self.constraints.moments,
        }
        return frozenset(name for name, needed in wanted.items() if needed)

    def first_subproblem(self) -> Subproblem:
        """Least transmit cost, which also settles whether the constraints can be met."""
        return self._bound.first

    def majorize(self, point: Point, majorizer: Majorizer) -> tuple[float, Subproblem]:
        """The smoothed objective at `point`, and the subproblem that bounds it from there.

        Up to a constant, the subproblem's cost lies above the smoothed objective and touches it.
        Under the hybrid, that objective is for links that are a tenth shared, as MM starts them.
        """
        usage = PlainMeter(self.constraints)(point)
        return self._bound.afresh()(usage, fitted(majorizer, self.constraints))

    @property
    def _counts_links(self) -> bool:
        """Whether a cap or a cost is on `clusters`."""
        quantities = [cap.quantity for cap in self.caps.values()]
        quantities += [term.quantity for terms in self.costs.values() for term in terms]
        return any("clusters" in each.field_names for each in quantities)

    @cached_property
    def _link_index(self) -> Ints:
        """Where each link of `constraints` is in the network's flattened (users, stations)."""
        constraints = self.constraints
        return self.served[constraints.link_user] * constraints.stations + constraints.link_station

    @cached_property
    def _link_mbps(self) -> Floats:
        """The data that each link of `constraints` puts on its station's backhaul."""
        constraints, shares = self.constraints, self.variables.shares_data(self.network)
        rates = self.target_mbps[self.served]
        return rates[constraints.link_user] * shares[constraints.link_station]

    @cached_property
    def _bound(self) -> Bound:
        given = self.constraints, self.lowered.objective, self.network, self._link_index
        if self.variables.routable:
            return RoutedBound(*given, self.target_mbps[self.served][self.constraints.link_user])
        return Bound(*given, self._link_mbps)

    def _within(self, allowed: Mask) -> "Problem":
        """The same problem on fewer entries."""
        narrow = replace(self.constraints, allowed=allowed & self.constraints.allowed)
        return replace(self, constraints=narrow)

    def _split(self, rates: Floats) -> "Problem":
        """The same problem, to be tried first with (users, subbands) in proportion to `rates`."""
        band = replace(self.constraints.band, split=rates)
        return replace(self, constraints=replace(self.constraints, band=band))

    def _split_like(self, point: Point) -> "Problem":
        """The same problem, to be tried first with the point's split of the rates, if any."""
        if not (band := (own := self.constraints).band):
            return self
        sent = own.beamformers(point), own.noise_w(point)
        powers = signals.subband_powers(own.channel, own.moments, *sent, band)
        rates = band.nats(np.divide(*powers))
        return self._split(rates) if rates.any() else self

    def _check_part(
        self, kind: str, name: str, quantities: list[Quantity], taken: list[str]
    ) -> None:
        if name in taken:
            raise InputError(f"a {kind} named {name!r} is there already, or is the network's own")
        for field in (field for each in quantities for field in each.matrices):
            if field.receivers is None:
                fits = field.shape == quantity(field.name, self.network).shape
            else:
                fits = field.receivers.channel.shape[1] == self.constraints.antennas
            if not fits:
                raise InputError(f"{kind} {name!r} uses {field.name} of a network of another size")

    def _adding(self, caps: Mapping[str, Cap], costs: Mapping[str, Cost]) -> "Problem":
        every_cap = {**self.caps, **caps}
        terms = {n: sampled(n, cost, self._tops, every_cap.values()) for n, cost in costs.items()}
        origin = self.origin._replace(added=(*self.origin.added, (caps, costs)))
        return replace(self._restated(every_cap, {**self.costs, **terms}), origin=origin)

    def _restated(
        self, caps: Mapping[str, Cap], costs: Mapping[str, tuple[Term, ...]]
    ) -> "Problem":
        given = self.network, self.channel, self.moments, self.target_mbps, self.variables
        constraints, lowered = lowering.lower(*given, caps, costs)
        return replace(self, constraints=constraints, lowered=lowered, caps=caps, costs=costs)

    def _tops(self, field: Field) -> Floats:
        """The most that each element of a field is expected to be."""
        network = self.network
        if field.name == "backhaul_mbps":
            tops = np.full(network.stations, self.variables.top_mbps(network, self.target_mbps))
            limits = network.backhaul_limit_mbps
            return tops if limits is None else np.asarray(np.minimum(tops, limits))
        if field.name == "clusters":
            return self.variables.links.ravel().astype(float)
        if field.name == "active":
            return np.ones(network.stations)
        return lowering.reach(field, network, self.constraints.max_power_w)

    def __repr__(self) -> str:
        constraints = self.constraints
        return (
            f"Problem({self.strategy}: {constraints.users} users, {constraints.stations} stations, "
            f"{len(constraints.link_user)} candidate links)"
        )

    def __str__(self) -> str:
        return printing.written(*printing.statement(self))

    def _repr_html_(self) -> str:
        return notebook.problem_html(*printing.statement(self))


def quantity(name: str, network: Network) -> Quantity:
    """The plan's field of that name, whole."""
    sent = network.channel.shape[-2 if network.subbands else -1 :]
    shapes = {"antenna_w": sent, "clusters": network.candidates.shape}
    return Quantity.of(Field(name, shapes.get(name, (network.stations,))))
