"""From named caps and costs to what the stages work with: a feasible set and a sorted objective."""

from collections.abc import Mapping, Sequence

import numpy as np

from cranopt._arrays import Floats, Ints, Mask
from cranopt.errors import InputError
from cranopt.ir import chains, presolve
from cranopt.ir.constraints import Constraints
from cranopt.ir.costs import Term
from cranopt.ir.counts import CountCap, Counts
from cranopt.ir.lowered import LoweredProblem, PowerRows
from cranopt.ir.objective import scaled_to, sort_terms
from cranopt.ir.power_caps import NO_CAPS, PowerCaps
from cranopt.ir.quantities import POWERS, Cap, Field, Matrix, Quantity
from cranopt.ir.radio import band_of, effective_channel, effective_moments, sinr_for
from cranopt.ir.strategy import TransmissionStrategy
from cranopt.model.network import Network
from cranopt.model.power.curve_set import CurveSet


def lower(
    strategy: TransmissionStrategy,
    network: Network,
    target_mbps: Floats,
    links: Mask,
    caps: Mapping[str, Cap],
    costs: Mapping[str, tuple[Term, ...]],
) -> LoweredProblem:
    """The first cap and the first cost on all of `transmit_w` become the stations' own budgets."""
    users, stations = network.users, network.stations
    owner = network.column_station
    budgets = _Budgets(network)
    counted: list[CountCap] = []
    rated: list[CountCap] = []
    anchored = np.zeros(stations, bool)
    open_caps = {}
    for name, cap in caps.items():
        if (pinned := presolve.pinned_by(cap)) is None:
            open_caps[name] = cap
        else:
            anchored |= pinned
    for name, cap in open_caps.items():
        if _is_power(f"constraint {name!r}", cap.quantity):
            budgets.cap(name, cap)
            continue
        quantity = chains.on_stations(f"constraint {name!r}", cap.quantity, network, anchored)
        counts = Counts.of(quantity, users, stations)
        # A lower limit of zero, as in `active >= mask`, says nothing, and must not bar a proof.
        elements = np.flatnonzero((cap.limit < np.inf) & ~(counts.is_falling & (cap.limit >= 0)))
        counts = counts.rows(elements)
        kind = rated if strategy.quantizes and _is_rate_cap(name, cap) else counted
        kind.append(CountCap(name, counts, cap.limit[elements], cap.allowed[elements], elements))
    terms = [(name, term) for name, parts in costs.items() for term in parts]
    for name, term in terms:
        if _is_power(f"cost {name!r}", term.quantity):
            budgets.cost(name, term)

    (served,) = target_mbps.nonzero()
    settled = presolve.Settled(anchored, {})
    if counted:
        link_mbps = np.outer(target_mbps, np.full(stations, not strategy.quantizes))
        settled = presolve.settle(counted, links & (target_mbps > 0)[:, None], link_mbps, anchored)
        settled = settled._replace(barred={}) if strategy.fixed else settled
    usable = links
    for barred in settled.barred.values():
        usable = usable & ~barred
    allowed = usable[served].take(owner, axis=1)
    if rated:
        even_mbps = shared_out(rated, owner, np.ones(len(owner)))
        budgets.silenced |= {cap.name: even_mbps <= 0 for cap in rated if (cap.limit <= 0).any()}
    for name, silenced in budgets.silenced.items():
        allowed = allowed & ~silenced
        settled.barred[name] = usable & (np.bincount(owner, silenced, stations) > 0)
    channel = effective_channel(network)
    moments = effective_moments(network)
    constraints = Constraints(
        channel[served],
        sinr_for(network, target_mbps[served]),
        owner,
        allowed,
        budgets.max_power_w,
        caps=budgets.power_caps(),
        moments=moments.among(served),
        band=band_of(network),
        nonnegative=network.nonnegative and len(served) > 0,
        **strategy.variables(network),
    )
    for at, (name, term) in enumerate(terms):
        if "active_chains" in term.quantity.field_names:
            quantity = chains.on_stations(
                f"cost {name!r}", term.quantity, network, settled.anchored
            )
            terms[at] = name, term._replace(quantity=quantity)
    objective = sort_terms(terms, CurveSet.joined(budgets.curves), users, settled.anchored)
    if counted:
        counted = [cap._replace(counts=cap.counts.anchoring(settled.anchored)) for cap in counted]
        counted = presolve.still_open(counted, usable & (target_mbps > 0)[:, None], strategy.fixed)
    problem = LoweredProblem(
        strategy=strategy,
        network=network,
        target_mbps=target_mbps,
        caps=caps,
        costs=costs,
        links=links,
        channel=channel,
        moments=moments,
        served=served,
        constraints=constraints,
        objective=scaled_to(objective, constraints, network, target_mbps),
        power_rows=tuple(budgets.rows),
        count_caps=tuple(counted),
        rate_caps=tuple(rated),
        settled=settled,
    )
    return strategy.with_backhaul_shares(problem, even_mbps) if rated else problem


def restated(
    problem: LoweredProblem, caps: Mapping[str, Cap], costs: Mapping[str, tuple[Term, ...]]
) -> LoweredProblem:
    """The same variables under other caps and costs."""
    return lower(problem.strategy, problem.network, problem.target_mbps, problem.links, caps, costs)


def shared_out(rate_caps: Sequence[CountCap], owner: Ints, shares: Floats) -> Floats:
    """Each antenna's rate, if every limit is divided in proportion to `shares`."""
    mbps = np.full(len(owner), np.inf)
    for cap in rate_caps:
        weights = cap.counts.backhaul[:, owner]
        cells, claimed = weights.tocoo(), weights @ shares + 1e-300
        np.minimum.at(
            mbps, cells.col, shares[cells.col] / claimed[cells.row] * cap.limit[cells.row]
        )
    return mbps


def _is_power(label: str, quantity: Quantity) -> bool:
    names = quantity.field_names
    if names & POWERS and names - POWERS:
        raise InputError(
            f"{label} mixes {min(names & POWERS)} with {min(names - POWERS)}; a sum may hold "
            "powers, or switches and rates, so state each on its own"
        )
    return bool(names & POWERS)


def _is_rate_cap(name: str, cap: Cap) -> bool:
    if "backhaul_mbps" not in cap.quantity.field_names:
        return False
    if len(cap.quantity.field_names) > 1 or _has_negative_weight(cap.quantity):
        raise InputError(
            f"constraint {name!r} is {cap}, but under compression backhaul_mbps takes only upper "
            "limits on sums of its own elements"
        )
    if (cap.limit < 0).any():
        raise InputError(f"constraint {name!r} is {cap}, but a backhaul rate is never negative")
    return True


def _has_negative_weight(quantity: Quantity) -> bool:
    return any(part is not None and (part.data < 0).any() for part in quantity.matrices.values())


class _Budgets:
    """The stations' powers and the other sums of power, under construction."""

    def __init__(self, network: Network) -> None:
        self.network, self.count = network, network.stations
        self.max_power_w = np.zeros(0)
        self.rows: list[PowerRows] = []
        self.curves: list[CurveSet] = []
        self.silenced: dict[str, Mask] = {}  # by a limit of zero, the antennas that stay off
        self._sums: list[tuple[Quantity, Ints, Floats]] = []
        self._later: list[CurveSet] = []

    def cap(self, name: str, cap: Cap) -> None:
        if not len(self.max_power_w) and cap.quantity.is_whole("transmit_w"):
            self.max_power_w, every = cap.limit, np.arange(self.count)
            self.rows.append(PowerRows(name, every, every))
            return
        if _has_negative_weight(cap.quantity):
            raise InputError(
                f"constraint {name!r} is {cap}: a lower limit on a power is not convex. To keep a "
                "station awake, use problem.active[station] >= 1"
            )
        heard = "received_w" in cap.quantity.field_names
        if (cap.limit < 0).any() or (heard and (cap.limit == 0).any()):
            raise InputError(
                f"constraint {name!r} is {cap}, but its limit must be a positive number of watts "
                "(cranopt.units converts from dBm)"
            )
        if len(off := np.flatnonzero(cap.limit == 0)):
            self.silenced[name] = self._cells(cap.quantity, {})[off].sum(0) > 0
        elements = np.flatnonzero((cap.limit > 0) & (cap.limit < self._unreached(cap.quantity)))
        self.rows.append(PowerRows(name, self.count + np.arange(len(elements)), elements))
        self._add(
            cap.quantity, elements, cap.limit[elements], CurveSet.lines(np.zeros(len(elements)))
        )

    def cost(self, name: str, term: Term) -> None:
        quantity, curves, _ = term
        if not self.curves and quantity.is_whole("transmit_w"):
            self.curves.append(curves)
            return
        if curves.jump_w.any() and quantity.field_names != {"transmit_w"}:
            raise InputError(
                f"cost {name!r} jumps at zero in {quantity}; only stations and links switch off, "
                "so put the jump on transmit_w, active or clusters"
            )
        limits = self._unreached(quantity)  # since backends take only finite ones
        self._add(quantity, np.arange(quantity.size), limits, curves)

    def _unreached(self, quantity: Quantity) -> Floats:
        """More than each element can be within the stations' limits."""
        tops = {field: reach(field, self.network, self.max_power_w) for field in quantity.matrices}
        return 2 * quantity.value(tops) + 1e-100

    def _add(self, quantity: Quantity, elements: Ints, limits: Floats, curves: CurveSet) -> None:
        self._sums.append((quantity, elements, limits))
        self._later.append(curves)
        self.count += len(elements)

    def _cells(self, quantity: Quantity, first: Mapping[Field, int], width: int = 0) -> Matrix:
        """The quantity's weights on antennas, and on receivers from their `first` columns."""
        from scipy import sparse

        owner = self.network.column_station
        total = sparse.csr_array((quantity.size, width or len(owner)))
        for field, matrix in quantity.weights().items():
            cells = (matrix[:, owner] if field.name == "transmit_w" else matrix).tocoo()
            places = cells.row, cells.col + first.get(field, 0)
            total = total + sparse.csr_array((cells.data, places), total.shape)
        return total

    def power_caps(self) -> PowerCaps:
        self.curves += self._later
        if self.count == self.network.stations:
            return NO_CAPS
        from scipy import sparse

        antennas = len(self.network.column_station)
        first: dict[Field, int] = {}
        channels = np.zeros((0, antennas), complex)
        for field in (field for quantity, _, _ in self._sums for field in quantity.matrices):
            if field.receivers is not None and field not in first:
                first[field] = antennas + len(channels)
                channels = np.vstack([channels, field.receivers.channel])
        width = antennas + len(channels)
        blocks = [self._cells(quantity, first, width)[rows] for quantity, rows, _ in self._sums]
        matrix = sparse.csr_array(sparse.vstack(blocks))
        matrix.eliminate_zeros()
        heard = np.unique(matrix.indices[matrix.indices >= antennas])
        cells = matrix[:, np.r_[:antennas, heard]].tocoo()
        limits = np.concatenate([limits for _, _, limits in self._sums])
        return PowerCaps(limits, cells.row, cells.col, cells.data, channels[heard - antennas])


def reach(field: Field, network: Network, max_power_w: Floats) -> Floats:
    """The most that each element of a power can be, within the stations' limits."""
    if field.receivers is None:
        return max_power_w if field.name == "transmit_w" else max_power_w[network.column_station]
    starts = np.cumsum(network.columns_per_station) - network.columns_per_station
    gains = np.add.reduceat(abs(field.receivers.channel) ** 2, starts, axis=1)
    return np.asarray(np.sqrt(gains * max_power_w).sum(1) ** 2)
