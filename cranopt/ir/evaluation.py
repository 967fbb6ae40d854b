"""Beamformers with their true costs and violations by name, in plain NumPy.

Nothing is smoothed or sampled here, and any non-zero coefficient counts.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from cranopt._base.arrays import Complexes, Floats, Ints, Mask, sums
from cranopt._base.lazy import cached_property
from cranopt.ir import signals
from cranopt.ir.beams import Beams
from cranopt.ir.constraints import Point
from cranopt.ir.counts import Counts
from cranopt.ir.lowered import LoweredProblem
from cranopt.ir.noise import noise_of
from cranopt.ir.quantities import POWERS, PROMISE, Cap, Field
from cranopt.ir.radio import (
    band_of,
    mbps_per_nat,
    rates_for,
    sinr_for,
    subband_mbps_per_nat,
)
from cranopt.ir.receptions import Decoded
from cranopt.ir.uplink import UplinkPlan

_DIFFERENCED = POWERS | {"rates_mbps"}


class Evaluation:
    """What given beams cost, and which constraints they miss. `cranopt.evaluate` makes one.

    Attributes:
        total_power_w: the sum of `costs_w`.
        costs_w: every cost by name.
        transmit_w, backhaul_mbps, active: by station.
        active_chains: (stations,) how many antennas of each are on.
        clusters: (users, stations) mask of the links in use; (streams, stations) with streams.
        shared_links: those of them that carry their user's data.
        objective: the value of what the problem maximises, if anything.
        uplink: as in a plan, if one was given.
    """

    uplink: UplinkPlan | None = None

    def __init__(self, problem: LoweredProblem, beams: Beams, *, foreign: bool = False) -> None:
        network = problem.network
        owner = problem.constraints.antenna_station
        self._foreign = foreign  # others' beams may be far past a limit, and are priced there
        self.problem = problem
        self._streams = streams = problem.streams
        self.beams = beams
        if (
            streams is not None
            and (shares := streams.receptions.shares)
            and beams.stream_mbps is None
        ):
            even = shares.within(None, streams.receptions.capacity(self._nats))
            beams = beams._replace(stream_mbps=streams.to_mbps(even))
        self.carried_mbps = problem.carried_mbps(beams)
        self.noise_w = noise_of(beams.noise).variances
        self.antenna_w = signals.signal_w(beams.beamformers) + self.noise_w
        self.transmit_w: Floats = sums(owner, self.antenna_w, network.stations)
        widths = network.columns_per_station
        is_sent = beams.beamformers != 0
        used = np.logical_or.reduceat(is_sent, widths.cumsum() - widths)
        self.clusters: Mask = np.ascontiguousarray(used.T)
        self.shared_links, self.nats = problem.strategy.backhaul(problem, beams, self.clusters)
        self.beams = Beams(beams.beamformers, beams.noise, self.shared_links, beams.stream_mbps)
        self.backhaul_mbps: Floats = self.carried_mbps.dot(self.shared_links)
        if problem.strategy.quantizes:
            quantized_mbps = self.nats * subband_mbps_per_nat(network)
            self.backhaul_mbps += sums(owner, quantized_mbps, network.stations)
        self._is_on = np.logical_or.reduce(is_sent, 1) | (self.noise_w > 0)
        self.active = self._woken(sums(owner, self._is_on, network.stations) > 0)
        self.costs_w = self._costs(self.fields)
        self.total_power_w = sum(self.costs_w.values())
        self.objective = None if problem.goal is None else problem.goal.value(self.fields)

    @classmethod
    def at(cls, problem: LoweredProblem, point: Point) -> "Evaluation":
        return cls(problem, problem.beams_at(point))

    @cached_property
    def active_chains(self) -> Ints:
        network = self.problem.network
        ports = (
            self._is_on.reshape(-1, network.subbands).any(1) if network.subbands else self._is_on
        )
        counts = sums(network.antenna_station, np.asarray(ports), network.stations).astype(np.int64)
        return counts if network.statistics is None else counts * network.chains

    def watts_with(self, **arrays: NDArray[Any]) -> float:
        """The total if these fields had other values."""
        return sum(self._costs(self.fields_with(**arrays)).values())

    @property
    def fields(self) -> "_Fields":
        return _Fields(self)

    def fields_with(self, **arrays: NDArray[Any]) -> "_Fields":
        return _Fields(self, **arrays)

    @property
    def score(self) -> float:
        """What is minimised: the total, or minus the objective."""
        return self.total_power_w if self.objective is None else -self.objective

    @cached_property
    def sinr(self) -> Floats:
        """(users,) as a ratio. With subbands or several streams, the one of the same rate."""
        if (streams := self._streams) is None:
            return band_of(self.problem.network).effective(self.subband_sinr)
        receptions = streams.receptions
        own = streams.table.carries[receptions.receiver, receptions.stream]
        nats = sums(receptions.receiver, self._nats * own, len(streams.user_mbps))
        is_single = streams.table.carries.sum(1) == 1
        several = sinr_for(self.problem.network, self.rates_mbps)
        return np.where(is_single, receptions.snr_gap * np.expm1(nats), several)

    @cached_property
    def subband_sinr(self) -> Floats:
        """(users, subbands) where each user has one beam."""
        problem, sent = self.problem, (self.beams.beamformers, self.beams.noise)
        band = problem.constraints.band
        return np.asarray(
            np.divide(*signals.subband_powers(problem.channel, problem.moments, *sent, band))
        )

    @cached_property
    def decoded(self) -> Decoded:
        """What each reception hears, where there are streams."""
        assert self._streams is not None
        sent = self.beams.beamformers, self.beams.noise
        return self._streams.receptions.decoded(*sent, self.problem.constraints.band)

    @cached_property
    def _nats(self) -> Floats:
        assert self._streams is not None
        return self._streams.receptions.nats(self.decoded.sinr)

    @cached_property
    def stream_rates_mbps(self) -> Floats | None:
        """(users, streams) what each stream carries for each user; None without streams."""
        if (streams := self._streams) is None:
            return None
        asked = streams.least_mbps if self.beams.stream_mbps is None else self.beams.stream_mbps
        return asked * np.minimum(self._headroom(asked), 1)

    def _headroom(self, stream_mbps: Floats) -> Floats:
        """(users, streams) the factor by which each of these rates could rise."""
        assert self._streams is not None
        table, receptions = self._streams.table, self._streams.receptions
        per_nat = mbps_per_nat(self.problem.network)
        if not table.own_rates or receptions.shares:
            totals = table.totals(stream_mbps)
            factors = per_nat * receptions.capacity(self._nats) / (totals + 1e-300)
            return np.asarray(factors * (stream_mbps > 0))
        factors = np.zeros(stream_mbps.shape)
        own = receptions.receiver, receptions.stream
        factors[own] = per_nat * self._nats / stream_mbps[own]
        return factors

    @property
    def beamformers(self) -> Complexes:
        """(antennas, users) or (antennas, streams), with a last axis for any subbands."""
        if not (count := self.problem.network.subbands):
            return self.beams.beamformers
        return np.ascontiguousarray(
            self.beams.beamformers.reshape(-1, count, self.beams.beamformers.shape[1]).swapaxes(
                1, 2
            )
        )

    @property
    def serving(self) -> Mask:
        """(users, stations) mask of the links of all the streams that carry each one's data."""
        rates = self.stream_rates_mbps
        return self.clusters if rates is None else (rates > 0) @ self.clusters

    @property
    def quantization_w(self) -> Floats | None:
        """(antennas,), or (antennas, subbands); None without compression."""
        count = self.problem.network.subbands
        noise_w = self.noise_w.reshape(-1, count) if count else np.array(self.noise_w)
        return noise_w if self.problem.strategy.quantizes else None

    @property
    def quantization_covariance_w(self) -> Complexes | None:
        """As in a plan: None but under multivariate compression."""
        return self.problem.strategy.plan_fields(self).get("quantization_covariance_w")

    @property
    def subband_rates_mbps(self) -> Floats | None:
        """(users, subbands) what each gets in each; None for a network without subbands."""
        network = self.problem.network
        if not network.subbands:
            return None
        if self._streams is None or self.stream_rates_mbps is None:
            return rates_for(network, self.subband_sinr.T).T / network.subbands
        receptions = self._streams.receptions
        nats = np.log1p(self.decoded.sinr / receptions.snr_gap[receptions.receiver])
        own = self.stream_rates_mbps[receptions.receiver, receptions.stream]
        split = np.zeros((network.users, network.subbands))
        np.add.at(split, receptions.receiver, (nats / (nats.sum(0) + 1e-300) * own).T)
        return np.asarray(split * (self.rates_mbps / (split.sum(1) + 1e-300))[:, None])

    @cached_property
    def rates_mbps(self) -> Floats:
        """(users,) achieved. Where the rates are variables, no more than the streams carry."""
        if (streams := self._streams) is None or self.stream_rates_mbps is None:
            return rates_for(self.problem.network, self.sinr)
        if streams.has_shares:
            return np.asarray(self.stream_rates_mbps.sum(1))
        return np.asarray((streams.least_mbps * self._headroom(streams.least_mbps)).sum(1))

    @cached_property
    def violations(self) -> dict[str, float]:
        """The worst miss of each constraint that is missed, in the constraint's own unit.

        "rates" is in Mbit/s, and "candidates" counts the links in use that may not be.
        """
        problem, found = self.problem, {}
        if (streams := self._streams) is None:
            reached = self.sinr >= problem.needed_sinr * (1 - PROMISE)
        else:
            rates = self.beams.stream_mbps
            shares = None if rates is None else streams.to_nats(rates)
            reached = streams.receptions.misses(self._nats, shares) <= PROMISE
        if np.count_nonzero(reached) < len(reached):
            asked = problem.user_mbps
            if self.beams.stream_mbps is not None:
                asked = np.maximum(asked, self.beams.stream_mbps.sum(1))
            found["rates"] = float((asked - self.rates_mbps).max())
        sent = self.beams.beamformers
        if problem.network.nonnegative and (wrong := abs(sent - abs(sent)).max()):
            found["nonnegative"] = float(wrong)
        if strays := np.count_nonzero(self.clusters & ~problem.links):
            found["candidates"] = float(strays)
        return found | {name: float(over.max()) for name, over in self.overs.items()}

    @property
    def meets_targets(self) -> bool:
        """Whether every user gets its rate."""
        return "rates" not in self.violations

    @property
    def feasible(self) -> bool:
        """Whether every constraint is met, the rates among them."""
        return not self.violations

    @property
    def solves_its_problem(self) -> bool:
        """Whether it is feasible, serves nobody without a rate, and uses any links that it must."""
        problem = self.problem
        sent = problem.target_mbps > 0 if self._streams is None else self.clusters.any(1)
        links = problem.links & np.reshape(sent, (-1, 1))
        fits = self.clusters == links if problem.strategy.fixed else self.clusters <= links
        return bool(fits.all()) and self.feasible

    @cached_property
    def overs(self) -> dict[str, Floats]:
        """For each cap that is missed, how far each element is above its limit."""
        found, fields = {}, self.fields
        for name, cap in self.problem.caps.items():
            values = cap.quantity.value(fields)
            if np.count_nonzero(values <= cap.limit) == len(values):
                continue
            if (missed := ~(values <= cap.allowed + _slack(cap, fields))).any():
                found[name] = np.where(missed, values - cap.limit, 0.0)
        return found

    @cached_property
    def excess(self) -> float:
        """All misses of caps, each against the size of its limit."""
        caps = self.problem.caps
        return sum(
            float((over / _size(caps[name].limit)).sum()) for name, over in self.overs.items()
        )

    def counted(self, counts: Counts) -> Floats:
        """These rows, at these beams."""
        return counts(self.active, self.clusters.ravel(), self.backhaul_mbps)

    @property
    def sums_w(self) -> Floats:
        """The sums of the feasible set's caps."""
        constraints = self.problem.constraints
        return constraints.caps.values(self.beams.beamformers, self.beams.noise, constraints.band)

    @property
    def all_awake_w(self) -> float:
        """The total if the sleeping stations and antennas idled awake."""
        if np.count_nonzero(self.active) == len(self.active) and not self.problem.counts_chains:
            return self.total_power_w
        antennas = self.problem.network.antennas
        return self.watts_with(active=np.ones_like(self.active), active_chains=antennas)

    def _costs(self, fields: "_Fields") -> dict[str, float]:
        return {
            name: float(
                sum(term.watts(term.quantity.value(fields), beyond=self._foreign) for term in terms)
            )
            for name, terms in self.problem.costs.items()
        }

    def _woken(self, sending: Mask) -> Mask:
        """Those that send or are anchored, and the silent ones that lower limits still call for."""
        lowered = self.problem
        awake = sending | lowered.settled.anchored
        if not any((cap.counts.stations.data < 0).any() for cap in lowered.count_caps):
            return awake
        counts = Counts.stacked([cap.counts for cap in lowered.count_caps])
        limit = np.concatenate([cap.allowed for cap in lowered.count_caps])
        over = counts(awake, self.clusters.ravel(), self.backhaul_mbps) - limit
        cells = counts.stations.tocoo()
        while (over > 0).any():
            before = over[cells.row]
            eased = np.maximum(before, 0) - np.maximum(before + cells.data, 0)
            gains = sums(cells.col, eased, len(awake)) * ~awake
            if gains[station := (gains / (lowered.objective.wake_w + 1e-9)).argmax()] <= 0:
                break
            awake[station] = True
            over = over + sums(cells.row, cells.data * (cells.col == station), len(over))
        return awake

    def __repr__(self) -> str:
        verdict = f"misses {', '.join(self.violations)}" if self.violations else "feasible"
        return f"Evaluation({self.total_power_w:.2f} W, {verdict})"


class _Fields(dict[Field, Floats]):
    """A plan's fields, flattened when they are first read."""

    def __init__(self, at: Evaluation, **given: NDArray[Any]) -> None:
        self._at = at
        self._given = given

    def __missing__(self, field: Field) -> Floats:
        at = self._at
        if (receivers := field.receivers) is None:
            value = (
                self._given[field.name] if field.name in self._given else getattr(at, field.name)
            )
            self[field] = np.asarray(value, float).ravel()
            return self[field]
        sent = at.beams.beamformers, at.beams.noise, at.problem.constraints.band
        is_whole = receivers.streams is None
        counted = True if receivers.streams is None else receivers.streams
        self[field] = signals.received_w(receivers.channel, *sent, counted, is_whole)
        return self[field]


def _slack(cap: Cap, fields: _Fields) -> Floats | float:
    """A difference of powers or of rates holds relative to its terms, whatever its limit."""
    parts = (each for each in cap.quantity.matrices.items() if each[0].name in _DIFFERENCED)
    taken = sum(
        (-part).maximum(0) @ fields[field]
        for field, part in parts
        if part is not None and (part.data < 0).any()
    )
    return PROMISE * np.maximum(taken - abs(cap.limit), 0) if np.ndim(taken) else 0.0


def _size(limit: Floats) -> Floats:
    return np.where((limit == 0) | np.isinf(limit), 1.0, abs(limit))


def rank(evaluation: Evaluation) -> tuple[float, float]:
    """Lower is better: within the caps first, then by score."""
    return evaluation.excess, evaluation.score


def best_of(*evaluations: Evaluation | None) -> Evaluation | None:
    """The best of those that exist; the first on a tie."""
    return min(filter(None, evaluations), key=rank, default=None)
