"""From a subproblem and its anchor to convex rows that hold the anchor, and lie within the truth.

An SINR zᴴR⁻¹z is at least its tangent 2 Re(yᴴz) − yᴴRy, where y = R₀⁻¹z₀ is the MMSE combiner at
the anchor. A power |z|² is at least 2 Re(z̄₀z) − |z₀|². A rate is the logarithm of a variable that
lies below that tangent. Each row is given by its slopes and by its value at the anchor.
"""

from typing import Any

import numpy as np

from cranopt._base.arrays import Complexes, Floats, Ints, Mask
from cranopt._base.errors import InputError
from cranopt.ir.constraints import Point
from cranopt.ir.noise import noise_of
from cranopt.ir.rows import Origins, Part, Rows
from cranopt.ir.subproblem import Slopes, Subproblem
from cranopt.model.sizes import MAX_CHANNEL_ENTRIES

_LEAST_ROOM = 3e-9  # above the native solver's tolerance, so that its points miss nothing
_FADED = 1e-6  # of the highest rate, below which a stream is switched off
_DAMPING = 0.02  # the curvature of a change in a share, without which its step has no one length


def rows_of(subproblem: Subproblem, budgets: Mask | None = None) -> Rows:
    """The convex program of a subproblem that has an anchor.

    `budgets` leaves out the limits of the other stations and caps.
    """
    if subproblem.anchor is None:
        raise InputError("a subproblem with floors or streams needs an anchor")
    return _Writer(subproblem, subproblem.anchor).rows(budgets)


def gradients_of(subproblem: Subproblem) -> Rows:
    """Rows that only have the right values and slopes at the anchor, with one for each rate."""
    assert subproblem.anchor is not None
    return _Writer(subproblem, subproblem.anchor, is_bound=False).rows(None)


class _Table:
    """Rows under construction, with their weights on each named kind of column."""

    def __init__(self) -> None:
        self.values = np.zeros(0)
        self.units = np.zeros(0)
        self.required = np.zeros(0, bool)
        self.origins: dict[str, Origins] = {}
        self.cells: dict[str, list[tuple[Ints, Floats]]] = {}

    def add(self, values: Floats, units: Any = 1.0, kind: str = "", **weights: Any) -> Ints:
        """Rows that have a `kind` are the problem's own constraints, one for each element."""
        rows = len(self.values) + np.arange(len(values))
        units = np.broadcast_to(units, len(rows))
        self.values = np.concatenate([self.values, values / units])
        self.units = np.concatenate([self.units, units])
        self.required = np.concatenate([self.required, np.full(len(rows), bool(kind))])
        elements = weights.pop("elements", np.arange(len(rows)))
        self.origins[kind] = Origins(rows, elements.astype(np.int64), units)
        for name, matrix in weights.items():
            if matrix.size:
                self.put(rows, name, matrix / units[:, None])
        return rows

    def put(self, rows: Ints, name: str, matrix: Floats) -> None:
        self.cells.setdefault(name, []).append((rows, matrix))

    def matrix(self, name: str, width: int) -> Floats:
        dense = np.zeros((len(self.values), width))
        for rows, matrix in self.cells.get(name, ()):
            dense[rows] += matrix
        return dense


class _Writer:
    """The table's columns are these.

    - "antennas": all that each sends; "resolved": only what its quantiser must resolve.
    - "entries" and "noise": each coefficient's power, and each quantiser's noise.
    - "ports": the caps' receivers, the probes that add, those that take away, and the pivots.
    - "pivots" and "logs": each quantiser's new noise, and minus its logarithm.
    - "sinr" and "nats": each reception's Γ + SINR in each subband, over that at the anchor, and
      minus its logarithm.
    - "shares", "utilities", "bends" and "bends²": the free variables.
    """

    def __init__(self, subproblem: Subproblem, anchor: Point, *, is_bound: bool = True) -> None:
        self.is_bound = is_bound
        self.subproblem = subproblem
        self.constraints = constraints = subproblem.constraints
        self.receptions = constraints.all_receptions
        self.sums = constraints.all_sums
        self.table = _Table()
        self.anchor = anchor
        self.beams = constraints.beamformers(anchor)
        silent = np.zeros(constraints.antennas)
        silent[constraints.quantized] = constraints.noise_w(anchor)[constraints.quantized] == 0
        self.noise = noise_of(constraints.noise(anchor)).plus(1e-30 * silent)
        self.pivots_w = noise_of(self.noise).innovations[constraints.quantized]
        self.decoded = self.receptions.decoded(self.beams, self.noise, constraints.band)
        self.nats = self.receptions.nats(self.decoded.sinr)
        self._choose_streams()
        self._list_coefficients()
        self._list_ports()

    def rows(self, budgets: Mask | None) -> Rows:
        size = self._add_powers(budgets)
        self._add_receptions()
        self._add_shares()
        self._add_utilities(size)
        self._add_quantizers()
        table, penalty = self.table, self.subproblem.penalty
        table.values[table.required] += max(self.subproblem.room, _LEAST_ROOM)
        linear, squares, free = self._free_variables()
        if penalty < np.inf:  # each constraint may be missed, at a cost
            misses = table.values[table.required].clip(0)
            slacks = np.eye(len(linear))[:, table.required]
            table.values[table.required] -= misses
            costs = np.zeros_like(slacks)
            costs[0] = penalty / size / 2
            linear = np.hstack([linear, -slacks])
            squares = np.hstack([squares, costs])
            free = np.concatenate([free, misses])
        weights, logs = self._positive_variables()
        parts = [self._part(subband) for subband in range(self.constraints.band.subbands)]
        rows = Rows(
            parts=tuple(part for part in parts if part is not None),
            constant=np.zeros(len(linear)),
            linear=linear,
            squares=squares,
            weights=weights,
            logs=logs,
            nonnegative=self.constraints.nonnegative,
            coefficients=self.coefficients,
            free=free,
            units=table.units,
            point=self._point,
            origins=table.origins,
        )
        at_anchor = rows.values(self.coefficients, free, np.ones(weights.shape[1]))
        return rows._replace(constant=table.values - at_anchor)

    def _choose_streams(self) -> None:
        """A stream that has faded gets no rows, and no beam unless a probe has use for it."""
        receptions, shares = self.receptions, self.receptions.shares
        self.capacity = capacity = receptions.capacity(self.nats)
        self.shares = self.share_units = np.zeros(0)
        self.live_shares = np.zeros(0, np.int64)
        if shares is None:
            self.live = np.flatnonzero(receptions.sinr_targets)
        else:
            carries = capacity > _FADED * min(capacity.max(), 1)
            needy = shares.least > 0
            for utility in self.subproblem.utilities:
                needy = needy | (shares.delivered @ utility.weights.any(0))
            carries[
                shares.stream[(shares.delivered[needy] * capacity[shares.stream]).argmax(1)]
            ] = True
            carries &= capacity > 0
            self.live = np.flatnonzero(carries[receptions.stream])
            self.live_shares = np.flatnonzero(carries[shares.stream])
            self.shares = shares.within(self.anchor.shares, capacity)
            wanted = np.maximum(shares.delivered @ self.shares, shares.least)
            near = np.maximum((shares.delivered.T * wanted).max(1), capacity[shares.stream])
            self.share_units = np.maximum(self.shares, near.clip(0, 1))[self.live_shares]
        self.sending = np.zeros(receptions.streams, bool)
        self.sending[receptions.stream[self.live]] = True
        if len(self.sums.limits):
            self.sending |= self.sums.streams[(self.sums.weights < 0).any(0)].any(0)

    def _list_coefficients(self) -> None:
        """Correlated noise is Q = CCᴴ, and each column of C is heard like one more beam."""
        constraints, quantized = self.constraints, self.constraints.quantized
        self.entries = np.flatnonzero(self.sending[constraints.entry_user])
        self.joint = joint = quantized[: len(quantized) * constraints.correlated]
        subband = joint % constraints.band.subbands
        self.column, self.row = np.triu(subband[:, None] == subband).nonzero()
        user = constraints.entry_user[self.entries]
        self.beam = np.concatenate([user, constraints.users + self.column])
        self.antenna = np.concatenate([constraints.entry_antenna[self.entries], joint[self.row]])
        self.coefficients = self.anchor.coefficients[self.entries] + 0j
        if len(joint):
            factor = noise_of(self.noise).factor[joint[self.row], joint[self.column]]
            self.coefficients = np.concatenate([self.coefficients, factor])
        predicted = (self.row > self.column) / constraints.quantizer_gap
        self.resolved = np.concatenate([constraints.entry_coded[self.entries], predicted])

    def _list_ports(self) -> None:
        """All but the receptions, with the beams that count in each, and then with what sign."""
        constraints, sums, joint = self.constraints, self.sums, self.joint
        antennas, users = constraints.antennas, constraints.users
        receivers = constraints.caps.receivers.reshape(-1, antennas)
        self.adding = np.flatnonzero((sums.weights > 0).any(0))
        self.taking = np.flatnonzero((sums.weights < 0).any(0))
        probes = np.concatenate([self.adding, self.taking])
        pivots = joint[:, None] == np.arange(antennas)
        self.channel = np.vstack([receivers, sums.channel[probes].reshape(-1, antennas), pivots])
        self.first_probe = len(receivers)
        self.first_taking = len(receivers) + len(self.adding)
        self.first_pivot = len(receivers) + len(probes)
        self.noisy = np.ones(len(self.channel), bool)
        self.noisy[self.first_probe : self.first_pivot] = sums.noisy[probes]
        self.counted = np.ones((len(self.channel), users + len(joint)), bool)
        self.counted[self.first_probe : self.first_pivot, :users] = sums.streams[probes].reshape(
            -1, users
        )
        self.counted[:, users:] = self.noisy[:, None]
        self.counted[self.first_pivot :] = np.eye(len(joint), users + len(joint), users, bool)

    def _on_ports(self, budgets: Floats, sums: Floats) -> tuple[Floats, Floats]:
        """Weights on the budgets and on the signed sums, as weights on antennas and on ports."""
        constraints, caps = self.constraints, self.constraints.caps
        antennas = constraints.antennas
        both = np.zeros((len(budgets), antennas + len(self.channel)))
        both[:, :antennas] = budgets[:, constraints.antenna_station]
        if len(caps):
            by_cell = budgets[:, constraints.stations + caps.rows] * caps.weights
            np.add.at(both.T, caps.columns, by_cell.T)
        ports = both[:, antennas:]
        weights = self.sums.weights
        ports[:, self.first_probe : self.first_taking] = sums @ weights[:, self.adding].clip(0)
        ports[:, self.first_taking : self.first_pivot] = sums @ (-weights[:, self.taking]).clip(0)
        return both[:, :antennas], ports

    def _add_slopes(self, slopes: Slopes, values: Floats, units: Any, kind: str = "") -> None:
        antennas, ports = self._on_ports(slopes.budgets, slopes.sums)
        dropped = self.shares.copy()
        dropped[self.live_shares] = 0
        self.table.add(
            values - bool(kind) * slopes.shares @ dropped,
            units,
            kind,
            antennas=antennas,
            ports=ports,
            entries=slopes.beams,
            noise=slopes.noise,
            logs=slopes.logs,
            shares=slopes.shares[:, self.live_shares] * self.share_units,
            **{"bends²": slopes.curvatures[:, self.bent] * self.bend_units**2 / 2},
        )

    def _add_powers(self, budgets: Mask | None) -> float:
        """The objective, the limits that move with the rates, the budgets and the signed sums."""
        subproblem, constraints, table = self.subproblem, self.constraints, self.table
        limits, _, curvatures, knees = subproblem.budgets
        terms, size = subproblem.terms, subproblem.size
        used = constraints.budget_use(self.anchor)
        is_bent = curvatures > 0
        if terms is not None:
            is_bent |= terms.limits.curvatures.any(0)
        self.bent = np.flatnonzero(is_bent)
        self.bend_units = np.maximum(used, knees)[self.bent] + 1e-100
        self.bends = (used - knees)[self.bent].clip(0) / self.bend_units
        self._add_slopes(subproblem.slopes, np.zeros(1), size)
        if terms is not None:
            self._add_slopes(terms.limits, terms.excess, terms.units, "limits")

        def on_budgets(chosen: Ints) -> dict[str, Floats]:
            picks = 1.0 * (chosen[:, None] == np.arange(len(limits)))
            antennas, ports = self._on_ports(picks, np.zeros((len(chosen), len(self.sums.limits))))
            return {"antennas": antennas, "ports": ports}

        in_use = np.ones(len(limits), bool)
        in_use[: constraints.stations] = False
        in_use[constraints.antenna_station[constraints.fed]] = True
        kept = np.flatnonzero(in_use if budgets is None else in_use & budgets)
        table.add((used - limits)[kept], limits[kept], "budgets", elements=kept, **on_budgets(kept))
        if len(self.bent):
            below = np.minimum(used - knees, 0)[self.bent]
            bends = -np.diag(self.bend_units)
            table.add(below, self.bend_units, "", bends=bends, **on_budgets(self.bent))
        if len(kept := np.flatnonzero(self.sums.limits < np.inf)):
            adds, takes = self.sums.sides(self.beams, self.noise, constraints.band)
            units = np.maximum.reduce([adds, takes, abs(self.sums.limits)])[kept] + 1e-100
            picks = np.eye(len(adds))[kept]
            ports = self._on_ports(np.zeros((len(kept), len(limits))), picks)[1]
            table.add(
                (adds - takes - self.sums.limits)[kept], units, "sums", elements=kept, ports=ports
            )
        return size

    def _add_receptions(self) -> None:
        """Their own weights, on ports and variances, are added with each subband's part."""
        receptions, live, table = self.receptions, self.live, self.table
        sinr = self.decoded.sinr[:, live]
        gap = receptions.snr_gap[receptions.receiver[live]]
        targets = receptions.sinr_targets[live]
        subbands = len(sinr)
        if receptions.shares is None and subbands == 1 and self.is_bound:
            self.sinr_units = targets[None]
            self.tangent_rows = table.add(targets - sinr[0], targets, "sinr", elements=live)[None]
            return
        weights: dict[str, Any] = {"elements": live}
        if receptions.shares is None:
            needed = np.log1p(targets / gap)
            units = needed.clip(0, 1)
        else:
            carried = receptions.stream[live, None] == receptions.shares.stream[self.live_shares]
            needed = carried @ self.shares[self.live_shares]
            units = self.nats[live].clip(0, 1)
            weights["shares"] = carried * self.share_units
        self.sinr_units = gap + sinr
        if self.is_bound:
            _check_size(sinr.size**2)
            self.tangent_rows = table.add(np.zeros(sinr.size), sinr=np.eye(sinr.size))
            weights["nats"] = np.tile(np.eye(len(live)) / subbands, subbands)
        rows = table.add(needed - self.nats[live], units, "nats", **weights)
        table.required[rows] = receptions.shares is None  # shares are cut down to what is carried
        if not self.is_bound:
            self.tangent_rows = np.tile(rows, subbands)
            self.sinr_units *= subbands * units
        self.tangent_rows = self.tangent_rows.reshape(sinr.shape)

    def _add_shares(self) -> None:
        """Each receiver's least rate, and the signs of the shares."""
        if (shares := self.receptions.shares) is None:
            return
        table, units, now = self.table, self.share_units, self.shares[self.live_shares]
        needy = np.flatnonzero(shares.least)
        delivered = shares.delivered[needy][:, self.live_shares]
        least = shares.least[needy]
        weights = delivered * -units
        table.add(
            least - delivered @ now, least.clip(0, 1), "least", elements=needy, shares=weights
        )
        signed = ~delivered[delivered.sum(1) == 1].any(0)
        table.add(-now[signed], units[signed], shares=-np.diag(units)[signed])

    def _add_utilities(self, size: float) -> None:
        table, utilities = self.table, self.subproblem.utilities
        count, first = sum(len(utility.slopes) for utility in utilities), 0
        self.utility_squares = np.zeros(count)
        for utility in utilities:
            own = slice(first, first + len(utility.slopes))
            picks = np.broadcast_to(np.eye(count)[own], (len(utility.slack), count))
            no_budgets = np.zeros((len(picks), len(self.subproblem.budgets.limits)))
            table.add(
                -utility.slack,
                utility.units,
                shares=utility.weights[:, self.live_shares] * -self.share_units,
                ports=self._on_ports(no_budgets, utility.sums)[1],
                utilities=picks * utility.units[:, None],
            )
            gains = (utility.slopes * utility.units / size) @ np.eye(count)[own]
            table.put(np.zeros(1, np.int64), "utilities", -gains[None])
            self.utility_squares[own] = utility.curvatures * utility.units**2 / size / 2
            first = own.stop

    def _add_quantizers(self) -> None:
        constraints, quantized = self.constraints, self.constraints.quantized
        if constraints.max_signal_ratio is not None:
            ratios = constraints.max_signal_ratio[quantized]
            kept = np.flatnonzero(ratios < np.inf)
            reached = constraints.signal_ratios(self.anchor)[quantized[kept]]
            self.table.add(
                (reached - ratios[kept]) * self.pivots_w[kept],
                np.maximum(reached, ratios[kept]) * self.pivots_w[kept],
                "ratios",
                resolved=1.0 * (quantized[kept, None] == np.arange(constraints.antennas)),
                pivots=-np.diag(ratios)[kept],
            )
        if count := len(self.joint):  # a pivot's variable lies below the tangent of |Cₙₙ|²
            ports = np.eye(count, len(self.channel), self.first_pivot)
            self.table.add(np.zeros(count), self.pivots_w, pivots=np.eye(count), ports=ports)

    def _free_variables(self) -> tuple[Floats, Floats, Floats]:
        """Their linear weights, their squares' weights, and their values at the anchor."""
        table, shares = self.table, len(self.live_shares)
        utilities = self.utility_squares
        widths = {"shares": shares, "utilities": len(utilities), "bends": len(self.bent)}
        linear = np.hstack([table.matrix(name, width) for name, width in widths.items()])
        squares = np.zeros_like(linear)
        squares[:, shares + len(utilities) :] = table.matrix("bends²", len(self.bent))
        squares[0, :shares] = _DAMPING / max(shares, 1) / 2
        squares[0, shares : shares + len(utilities)] = utilities
        squares[0] = np.maximum(squares[0], 1e-9)
        return linear, squares, np.concatenate([np.zeros(shares + len(utilities)), self.bends])

    def _positive_variables(self) -> tuple[Floats, Floats]:
        """The weights and the logarithms' weights of the new noises, and then of the SINRs."""
        constraints, table, quantized = self.constraints, self.table, self.constraints.quantized
        self.on_antennas = table.matrix("antennas", constraints.antennas)
        self.on_ports = table.matrix("ports", len(self.channel))
        self.on_noise = table.matrix("noise", len(quantized))
        by_noise = table.matrix("pivots", len(quantized))
        if len(quantized) and not constraints.correlated:
            signs = np.where(np.arange(len(self.channel)) < self.first_taking, 1, -1) * self.noisy
            by_noise += self.on_ports * signs @ abs(self.channel[:, quantized]) ** 2
            by_noise += self.on_noise + self.on_antennas[:, quantized]
            subband, place = np.divmod(quantized, constraints.band.subbands)[::-1]
            for at, rows in enumerate(self.tangent_rows):
                gains, variance = self._combined(at)
                heard = abs(gains[0]) ** 2 + (variance[0] if len(variance) else 0)
                by_noise[rows] += heard[:, place] * (subband == at) / self.sinr_units[at, :, None]
        count = self.tangent_rows.size * ("sinr" in table.cells)
        weights = np.hstack([by_noise * self.pivots_w, table.matrix("sinr", count)])
        return weights, np.hstack(
            [table.matrix("logs", len(quantized)), table.matrix("nats", count)]
        )

    def _combined(self, subband: int) -> tuple[Complexes, Floats]:
        """(streams or 1, receptions, antennas) the mean gains through y, and any variances."""
        receptions = self.receptions
        receiver = receptions.receiver[self.live]
        own = slice(subband, None, self.constraints.band.subbands)
        combiners = self.decoded.combiners[subband, self.live].conj()
        if len(receptions.mean):
            gains = receptions.mean[:, receiver] * combiners
        else:
            gains = (combiners[:, None] @ receptions.channel[receiver, :, own])[None, :, 0]
        if not len(receptions.variance):
            return gains, np.zeros(0)
        variance = receptions.variance[:, receiver, :, own]
        return gains, (variance * abs(combiners[..., None]) ** 2).sum(2)

    def _part(self, subband: int) -> Part | None:
        constraints, receptions, table = self.constraints, self.receptions, self.table
        count, live = constraints.band.subbands, self.live
        places = np.flatnonzero(self.antenna % count == subband)
        if not len(places):
            return None
        beams, sizes = np.unique(self.beam[places], return_counts=True)
        used = np.arange(sizes.max()) < sizes[:, None]
        antenna = np.zeros(used.shape, np.int64)
        antenna[used] = self.antenna[places]
        place = antenna // count

        channel = self.channel[:, subband::count]
        listed = np.flatnonzero(channel.any(1) & self.on_ports.any(0))
        resolved = table.matrix("resolved", constraints.antennas * ("resolved" in table.cells))
        touched = np.array(self.on_ports[:, listed].any(1))
        touched |= self.on_antennas[:, subband::count].any(1)
        touched |= resolved[:, subband::count].any(1) | self.on_noise.any(1)
        for rows, _ in table.cells.get("entries", ()):
            touched[rows] = True
        rows = np.concatenate([np.flatnonzero(touched), self.tangent_rows[subband]])
        shared = len(rows) - len(live)  # the rows that other subbands add to as well
        _check_size(used.size * (len(rows) + len(listed) + self.is_bound * used.shape[1]))

        combined, variance = self._combined(subband)
        if len(combined) > 1:
            gains = np.zeros((len(beams), len(live) + len(listed), used.shape[1]), complex)
            gains[:, : len(live)] = np.take_along_axis(combined[beams], place[:, None], 2)
            gains[:, len(live) :] = channel[listed].T[place].swapaxes(1, 2)
        else:
            is_alike = used.all() and (place == place[0]).all()
            every = np.vstack([combined[0], channel[listed]]).T
            gains = every[place[:1] if is_alike else place].swapaxes(1, 2)
        gains = gains if used.all() else gains * used[:, None]

        coherence = np.ones((len(self.counted.T), len(live)))
        coherence[: constraints.users] = receptions.coherence[live].T
        is_own = beams[:, None] == receptions.stream[live]
        counted = self.counted[listed].T[beams]
        adds = listed < self.first_taking
        heard = np.hstack([coherence[beams] ** 2 * ~is_own, counted * adds])
        wanted = np.hstack([coherence[beams] * is_own + 0j, counted * ~adds])
        on_ports = np.zeros((len(rows), heard.shape[1]))
        on_ports[shared:, : len(live)] = np.diag(1 / self.sinr_units[subband])
        on_ports[:shared, len(live) :] = self.on_ports[rows[:shared]][:, listed]

        diagonal = np.zeros((*used.shape, len(rows)))
        diagonal[used, :shared] = self._diagonal(places, rows[:shared], resolved)
        if len(variance):
            spread = variance[beams[:, None] % len(variance), :, place]
            diagonal[..., shared:] = spread / self.sinr_units[subband] * used[..., None]
        diagonal[~used, 0] = 1
        part = Part(used, places, gains, heard, wanted, rows, on_ports, diagonal)
        if not adds.all():
            wanted[:, len(live) :] *= part.at_ports(part.beams(self.coefficients))[:, len(live) :]
        return part

    def _diagonal(self, places: Ints, rows: Ints, resolved: Floats) -> Floats:
        """(places, rows) the weights on these coefficients' powers."""
        antenna = self.antenna[places]
        weights = self.on_antennas[rows].T[antenna]
        if resolved.size:
            weights += resolved[rows].T[antenna] * self.resolved[places, None]
        entries = self.entries[places[places < len(self.entries)]]
        for own, matrix in self.table.cells.get("entries", ()):
            weights[: len(entries), rows.searchsorted(own)] += matrix.T[entries]
        if len(self.joint):
            row = self.row[places[len(entries) :] - len(self.entries)]
            weights[len(entries) :] += self.on_noise[rows].T[row]
        return np.asarray(weights)

    def _point(self, coefficients: Complexes, free: Floats, positive: Floats) -> Point:
        constraints = self.constraints
        entries = np.zeros(len(constraints.entry_user), complex)
        entries[self.entries] = coefficients[: len(self.entries)]
        if len(self.joint):
            factor = np.zeros((constraints.antennas, len(self.joint)), complex)
            factor[self.joint[self.row], self.column] = coefficients[len(self.entries) :]
            point = Point(entries, factor @ factor.conj().T)
        else:
            noise_w = positive[: len(self.pivots_w)] * self.pivots_w
            point = Point(entries, constraints.by_antenna(noise_w))
        if self.receptions.shares is None:
            return point
        live = self.live_shares
        shares = np.zeros(len(self.shares))
        shares[live] = self.shares[live] + self.share_units * free[: len(live)]
        return point._replace(shares=shares)


def _check_size(numbers: int) -> None:
    if numbers > MAX_CHANNEL_ENTRIES:
        raise InputError(
            f"floors, streams and free rates take {numbers:,} numbers on this network, past the "
            f"limit of {MAX_CHANNEL_ENTRIES:,}; give each user fewer candidates"
        )
