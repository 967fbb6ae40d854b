"""The best plan of a tiny network, by trying every support."""

import functools
import itertools
from types import SimpleNamespace

import clarabel as conic
import numpy as np
from scipy import sparse

from tests.reference import owners_of


def every_support(
    network,
    rate_mbps,
    strategy="data-sharing",
    *,
    sleep_w=56,
    active_w=84,
    load=lambda watts: 2.8 * watts,
    link=lambda mbps: 0.5 * mbps,
    allowed=lambda links, awake: True,
    extra_w=lambda links, awake: 0.0,
    caps=(),
    receivers=(),
):
    """The least watts over all supports, or None. Of cranopt it uses only the network's arrays.

    The answer is always the cost of a checked point. It is the optimum under data sharing with
    convex loads; otherwise each support gets a local one.

    Args:
        sleep_w, active_w, load, link: the power model, each one for all or a list by station.
        allowed, extra_w: whether a support may be used, and what it costs besides. They get the
            (users, stations) mask of links and the (stations,) mask of those that have one. Under
            compression a support is a set of antennas, which serve all their candidates.
        caps: pairs (antenna_weights, limit) on the weighted sum of the antennas' watts.
        receivers: pairs (row, limit) on the watts heard through a channel row.
    """
    compressed = {"data-sharing": False, "compression": True}[strategy]
    rates = np.broadcast_to(rate_mbps, network.users).astype(float)
    load, link = (f if isinstance(f, list) else [f] * network.stations for f in (load, link))
    choices = []
    for entries in _supports(network, rates, compressed):
        links = entries @ owners_of(network).T
        awake = links.any(0)
        carried = np.zeros(network.stations) if compressed else rates @ links
        fits = network.backhaul_limit_mbps is None or all(carried <= network.backhaul_limit_mbps)
        if fits and allowed(links, awake):
            fixed_w = np.where(awake, active_w, sleep_w).sum() + extra_w(links, awake)
            least_w = fixed_w + _drawn(load, link, awake, np.zeros(len(awake)), carried)
            if compressed:
                least_w += _least_to_carry(rates.sum(), [link[s] for s in np.flatnonzero(awake)])
            choices.append((least_w, fixed_w, entries))
    best_w = np.inf
    for least_w, fixed_w, entries in sorted(choices, key=lambda choice: choice[0]):
        if least_w >= best_w:  # curves only rise, so nothing from here on can win
            break
        support = _Support(network, rates, entries, compressed, caps, receivers)
        best_w = min(best_w, fixed_w + support.least_w(load, link))
    return float(best_w) if best_w < np.inf else None


def _supports(network, rates, compressed):
    """Each (users, antennas) mask that leaves no user with a rate unserved."""
    candidates, owner = network.candidates & (rates > 0)[:, None], network.antenna_station
    count = len(owner) if compressed else candidates.sum()
    for picks in itertools.product([False, True], repeat=count):
        if compressed:
            entries = candidates[:, owner] & picks
        else:
            links = candidates.copy()
            links[candidates] = picks
            entries = links[:, owner]
        if entries.any(1)[rates > 0].all():
            yield entries


def _drawn(load, link, awake, watts, mbps):
    stations = sum(load[station](watts[station]) for station in np.flatnonzero(awake))
    return float(stations + sum(curve(rate) for curve, rate in zip(link, mbps, strict=True)))


def _least_to_carry(mbps, curves, steps=40):
    """A bound on what links add when they carry `mbps` between them, as compression must."""
    least = np.r_[0, np.full(steps, np.inf)]  # by the steps carried so far
    for curve in curves:
        added = np.array([float(curve(x) - curve(0)) for x in np.linspace(0, mbps, steps + 1)])
        least = np.array([(least[: n + 1] + added[n::-1]).min() for n in range(steps + 1)])
    return least[max(steps - len(curves), 0)] if curves else 0.0  # each rounds down by a step


def _lines_above(curve, at, width):
    """Slopes and intercepts whose maximum touches `curve` at `at`, and is above it on a grid."""
    grid = at * np.geomspace(1 / width, width, 17)
    slopes = np.diff([float(curve(x)) for x in grid]) / np.diff(grid)
    if slopes[7] > slopes[8]:  # concave here, so one tangent serves both sides
        slopes[7:9] = np.sqrt(slopes[7] * slopes[8])
    slopes = np.r_[np.minimum.accumulate(slopes[7::-1])[::-1], np.maximum.accumulate(slopes[8:])]
    heights = np.r_[0, np.cumsum(slopes * np.diff(grid))]
    return slopes, (heights - heights[8])[:-1] - slopes * grid[:-1]


class _Support:
    """The beams on fixed entries, by a convex-concave iteration on Clarabel.

    An affine expression is a row over the variables, with its constant last. Powers are counted
    in `unit_w`, which puts them near one.
    """

    def __init__(self, network, rates, entries, compressed, caps, receivers):
        self.network, self.compressed, self.owners = network, compressed, owners_of(network)
        self.fed, self.megahertz = entries.any(0), network.bandwidth_hz / 1e6
        self.awake, self.carried = self.owners @ self.fed, rates @ (entries @ self.owners.T)
        self.gap = 10 ** (network.quantizer_gap_db / 10)
        served = rates > 0
        entries, bits = entries[served], rates[served] / self.megahertz
        self.targets = 10 ** (network.snr_gap_db / 10) * (2**bits - 1)
        channel = (network.channel / np.sqrt(network.noise_w)[:, None])[served]
        gains = (abs(channel * entries) ** 2).sum(1)
        self.unit_w = (self.targets / gains).max() if gains.all() else None
        if self.unit_w is None:
            return
        self.channel = channel * np.sqrt(self.unit_w)
        # Each budget is some channel rows, and a limit of one on all that they hear.
        weighted = [*zip(self.owners, network.max_power_w, strict=True), *caps]
        heard = [(np.diag(np.sqrt(1.0 * np.array(w)))[np.array(w) > 0], top) for w, top in weighted]
        heard += [(np.array([row]), top) for row, top in receivers]
        self.budgets = [rows * np.sqrt(self.unit_w / top) for rows, top in heard]

        quantized = self.fed & compressed
        masks = [entries.T, entries.T, quantized, quantized, quantized, self.fed]
        masks += [self.awake, *[self.awake & compressed] * 3]
        basis = np.eye(sum(mask.sum() for mask in masks) + 1)
        self.one, unused, blocks = basis[-1], iter(basis), []
        for mask in masks:
            blocks.append(np.zeros((*mask.shape, len(basis))))
            for place in np.argwhere(mask):
                blocks[-1][tuple(place)] = next(unused)
        self.beams = blocks[0] + 1j * blocks[1]  # (antennas, users)
        self.amplitude, self.log_amplitude, self.noise, self.signal = blocks[2:6]
        self.load_w, self.mbps, self.link_w, self.overload = blocks[6:]
        self.cones = list(self._cones())

    def _cones(self):
        def norm(top, *parts):
            rows = np.vstack(parts)
            rows = np.vstack([rows.real, rows.imag])
            return conic.SecondOrderConeT(1 + rows.any(1).sum()), [top, *rows[rows.any(1)]]

        def squares(top, parts):
            return norm(top + self.one, top - self.one, 2 * parts)

        def received(row):
            return np.tensordot(row, self.beams, 1), abs(row)[:, None] * self.amplitude

        for user, row in enumerate(self.channel):
            beams, spill = received(row)
            wanted = beams[user].real / np.sqrt(self.targets[user])
            yield norm(wanted, np.delete(beams, user, 0), spill, self.one)
        for rows in self.budgets:
            parts = [part for row in rows for part in received(row)]
            yield norm(self.one, 0 * self.one, *parts)
        for antenna in np.flatnonzero(self.fed):
            yield squares(self.signal[antenna], self.beams[antenna])
            if self.compressed:
                amplitude = self.amplitude[antenna]
                yield squares(self.noise[antenna], amplitude)
                yield conic.ExponentialConeT(), [self.log_amplitude[antenna], self.one, amplitude]

    def least_w(self, load, link):
        """What the load and link curves come to at the best point found, or inf."""
        point = self.unit_w and self._start()
        if not point:
            return np.inf
        limits = self.network.backhaul_limit_mbps
        limits = np.full(len(self.awake), np.inf) if limits is None else limits

        def rank(point):
            watts, mbps = self._usage(*point)
            excess = np.maximum(mbps - limits * (1 + 1e-6), 0).sum()
            return excess, _drawn(load, link, self.awake, watts, mbps)

        # Wide grids see past kinks and steps, and narrow ones settle on the optimum.
        for width in (30, 3, 1.3, 1.03, 1.003):
            for _ in range(40):
                before, step = rank(point), self._step(point, load, link, limits, width)
                point = min(point, step or point, key=rank)
                if max(np.subtract(before, rank(point))) < 1e-4:
                    break
        excess, watts = rank(point)
        return np.inf if excess else watts

    def _start(self):
        """Least transmit power. A slight price on precision keeps quantisation noise above zero."""
        cost = (self.signal + self.noise - 1e-3 * self.log_amplitude).sum(0)
        spare = np.vstack([self.load_w, self.mbps, self.link_w, self.overload])
        point, status = self._solve(cost + spare.sum(0), spare[spare.any(1)])
        assert point or "PrimalInfeasible" in status, f"Clarabel left a support open: {status}"
        return point

    def _step(self, point, load, link, limits, width):
        """Minimise a convex bound on the cost that touches it at `point`."""
        (watts, mbps), rules = self._usage(*point), []
        sent = self.unit_w * self.owners @ (self.signal + self.noise)
        for station in np.flatnonzero(self.awake):
            curves = [(load, watts, sent, self.load_w)]
            if self.compressed:
                curves.append((link, mbps, self.mbps, self.link_w))
                own = self.owners[station] & self.fed
                level = (self.gap * point[0] + point[1])[own, None]
                tangent = (self.gap * self.signal + self.noise)[own] / level
                nats = tangent + (np.log(level) - 1) * self.one - 2 * self.log_amplitude[own]
                rules.append(self.mbps[station] - self.megahertz / np.log(2) * nats.sum(0))
                rules.append(self.overload[station])
                if limits[station] < np.inf:
                    room = limits[station] * self.one - self.mbps[station]
                    rules.append(self.overload[station] + room)
            for curve, now, used, drawn in curves:
                lines = _lines_above(curve[station], max(now[station], 1e-12), width)
                for slope, intercept in zip(*lines, strict=True):
                    rules.append(drawn[station] - slope * used[station] - intercept * self.one)
        # The slight prices keep the optimum bounded where a curve is flat.
        cost = (self.load_w + self.link_w + 1e3 * self.overload + 1e-7 * self.mbps).sum(0)
        return self._solve(cost + 1e-7 * (self.signal + self.noise).sum(0), rules)[0]

    def _solve(self, cost, non_negative):
        """Each antenna's signal and noise at the optimum if it checks out, and the status."""
        cones = [(conic.NonnegativeConeT(len(non_negative)), non_negative)]
        for cone, rows in self.cones:  # Clarabel 0.9 takes no second-order cone of one row
            is_sign = isinstance(cone, conic.SecondOrderConeT) and len(rows) == 1
            cones.append((conic.NonnegativeConeT(1) if is_sign else cone, rows))
        rows, size = np.vstack([rows for _, rows in cones]), len(cost) - 1
        settings = conic.DefaultSettings()
        settings.verbose = False
        solution = conic.DefaultSolver(
            sparse.csc_matrix((size, size)),
            cost[:-1],
            sparse.csc_matrix(-rows[:, :-1]),
            rows[:, -1].copy(),
            [cone for cone, _ in cones],
            settings,
        ).solve()
        status, values = str(solution.status), np.r_[solution.x, 1]
        if "Infeasible" in status:
            return None, status
        beams, noise = self.beams @ values, (self.amplitude @ values) ** 2
        heard = abs(self.channel @ beams) ** 2
        rest = heard.sum(1) - heard.diagonal() + abs(self.channel) ** 2 @ noise + 1
        used = [(abs(b @ beams) ** 2).sum() + (abs(b) ** 2 @ noise).sum() for b in self.budgets]
        holds = max(*used, *(self.targets * rest / heard.diagonal())) <= 1 + 1e-6
        return ((abs(beams) ** 2).sum(1), noise) if holds else None, status

    def _usage(self, signal, noise):
        """Each station's transmit watts and backhaul rate."""
        watts = self.unit_w * self.owners @ (signal + noise)
        if not self.compressed:
            return watts, self.carried
        bits = np.log2(1 + self.gap * signal[self.fed] / noise[self.fed])
        return watts, self.megahertz * self.owners[:, self.fed] @ bits


def every_choice(network, rate_mbps, strategy="data-sharing", rules=(), cost=None):
    """`every_support` under rules and a cost, where silent stations may stay awake too.

    Each is a function of an object with the arrays `active`, `clusters` and, under data sharing,
    `backhaul_mbps`. So the same function states it for a `Problem`, and checks it on a `Plan`.
    """
    rates = np.broadcast_to(rate_mbps, network.users)

    def extra_w(links, sending):
        least_w = np.inf
        for active in itertools.product(*([1] if sends else [0, 1] for sends in sending)):
            fields = SimpleNamespace(
                active=np.array(active), clusters=1 * links, backhaul_mbps=rates @ links
            )
            if all(np.all(rule(fields)) for rule in rules):
                idle_w = (84 - 56) * (sum(active) - sending.sum())
                least_w = min(least_w, idle_w + (cost(fields) if cost else 0))
        return least_w

    plain = _plain_supports(network, tuple(rates), strategy)
    best_w = min((watts + extra_w(links, links.any(0)) for links, watts in plain), default=np.inf)
    return float(best_w) if best_w < np.inf else None


@functools.cache
def _plain_supports(network, rates, strategy):
    """Each mask of links that can meet the targets, with its least watts in the paper's model."""
    every = _supports(network, np.array(rates), strategy == "compression")
    masks = np.unique([entries @ owners_of(network).T for entries in every], axis=0)

    def least_w(mask):
        return every_support(
            network, rates, strategy, allowed=lambda links, awake: (links == mask).all()
        )

    return [(mask, watts) for mask in masks if (watts := least_w(mask)) is not None]
