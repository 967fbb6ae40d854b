"""Beamformers with their true costs and violations by name, in plain NumPy.

Nothing is smoothed or sampled here, and any non-zero coefficient counts.
"""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cranopt._base.arrays import Complexes, Floats, Ints, Mask, sums
from cranopt.ir import signals
from cranopt.ir.beams import Beams
from cranopt.ir.constraints import Point
from cranopt.ir.counts import Counts
from cranopt.ir.lowered import LoweredProblem
from cranopt.ir.noise import noise_of
from cranopt.ir.quantities import PROMISE, Field
from cranopt.ir.radio import (
    rates_for,
    subband_mbps_per_nat,
)


class Evaluation:
    """What given beams cost, and which constraints they miss. `cranopt.evaluate` makes one.

    Attributes:
        total_power_w: the sum of `costs_w`.
        costs_w: every cost by name.
        transmit_w, backhaul_mbps, active: by station.
        active_chains: (stations,) how many antennas of each are on.
        clusters: (users, stations) mask of the links in use.
        shared_links: those of them that carry their user's data.
        objective: the value of what the problem maximises, if anything.
    """

    objective: float | None = None

    def __init__(self, problem: LoweredProblem, beams: Beams, *, foreign: bool = False) -> None:
        network = problem.network
        owner = problem.constraints.antenna_station
        self._foreign = foreign  # others' beams may be far past a limit, and are priced there
        self.problem = problem
        self.noise_w = noise_of(beams.noise).variances
        self.antenna_w = signals.signal_w(beams.beamformers) + self.noise_w
        self.transmit_w: Floats = sums(owner, self.antenna_w, network.stations)
        widths = network.columns_per_station
        used = np.logical_or.reduceat(beams.beamformers != 0, widths.cumsum() - widths)
        self.clusters: Mask = np.ascontiguousarray(used.T)
        self.shared_links, self.nats = problem.strategy.backhaul(problem, beams, self.clusters)
        self.beams = beams._replace(shared=self.shared_links)
        quantized_mbps = sums(owner, self.nats * subband_mbps_per_nat(network), network.stations)
        self.backhaul_mbps: Floats = problem.target_mbps @ self.shared_links + quantized_mbps
        self.active = self._woken(used.any(1) | (self.transmit_w > 0))
        self.fields = _Fields(self, active=self.active)
        self.costs_w = self._costs(self.fields)
        self.total_power_w = sum(self.costs_w.values())

    @classmethod
    def at(cls, problem: LoweredProblem, point: Point) -> "Evaluation":
        return cls(problem, problem.beams_at(point))

    @cached_property
    def active_chains(self) -> Ints:
        network = self.problem.network
        rows = self.beams.beamformers.any(1) | (self.noise_w > 0)
        ports = rows.reshape(-1, network.subbands or 1).any(1)
        counts = sums(network.antenna_station, np.asarray(ports), network.stations).astype(np.int64)
        return counts if network.statistics is None else counts * network.chains

    def watts_with(self, **arrays: NDArray[Any]) -> float:
        """The total if these fields had other values."""
        return sum(self._costs(_Fields(self, **{"active": self.active} | arrays)).values())

    @cached_property
    def sinr(self) -> Floats:
        """(users,) as a ratio. With subbands, the one that would give the same rate in each."""
        return self.problem.constraints.band.effective(self.subband_sinr)

    @cached_property
    def subband_sinr(self) -> Floats:
        problem, sent = self.problem, (self.beams.beamformers, self.beams.noise)
        band = problem.constraints.band
        if problem.leaders is not None:
            variance = problem.moments.variance[0] if problem.moments else 0 * problem.channel.real
            beam = problem.leaders[problem.groups]
            wanted, unwanted = signals.decoded(problem.channel, variance, beam, *sent)
            return np.asarray(abs(wanted) ** 2 / unwanted)[:, None]
        return np.asarray(
            np.divide(*signals.subband_powers(problem.channel, problem.moments, *sent, band))
        )

    @property
    def beamformers(self) -> Complexes:
        """(antennas, users), (antennas, groups) or (antennas, users, subbands)."""
        if self.problem.leaders is not None:
            return self.beams.beamformers[:, self.problem.leaders]
        if not (count := self.problem.network.subbands):
            return self.beams.beamformers
        return np.ascontiguousarray(
            self.beams.beamformers.reshape(-1, count, self.beams.beamformers.shape[1]).swapaxes(
                1, 2
            )
        )

    @property
    def serving(self) -> Mask:
        """(users, stations) `clusters`, with a group's for each of its members that has a rate."""
        problem = self.problem
        if problem.leaders is None:
            return self.clusters
        return self.clusters[problem.leaders[problem.groups]] & (problem.target_mbps > 0)[:, None]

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
        return (
            rates_for(network, self.subband_sinr) / network.subbands if network.subbands else None
        )

    @property
    def rates_mbps(self) -> Floats:
        """(users,) achieved."""
        return rates_for(self.problem.network, self.sinr)

    @cached_property
    def violations(self) -> dict[str, float]:
        """The worst miss of each constraint that is missed, in the constraint's own unit.

        "rates" is in Mbit/s, and "candidates" counts the links in use that may not be.
        """
        problem, found = self.problem, {}
        reached = self.sinr >= problem.needed_sinr * (1 - PROMISE)
        if not reached.all():
            found["rates"] = float((problem.target_mbps - self.rates_mbps)[~reached].max())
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
        links = problem.links & (problem.target_mbps > 0)[:, None]
        fits = self.clusters == links if problem.strategy.fixed else self.clusters <= links
        return bool(fits.all()) and self.feasible

    @cached_property
    def overs(self) -> dict[str, Floats]:
        """For each cap that is missed, how far each element is above its limit."""
        found = {}
        for name, cap in self.problem.caps.items():
            values = cap.quantity.value(self.fields)
            if (missed := ~(values <= cap.allowed)).any():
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
        self._sent = at.beams.beamformers, at.beams.noise, at.problem.constraints.band
        self._arrays = {
            "transmit_w": at.transmit_w,
            "antenna_w": at.antenna_w,
            "clusters": at.clusters,
            "backhaul_mbps": at.backhaul_mbps,
            "rates_mbps": at.problem.target_mbps,
        }
        if at.problem.counts_chains:
            self._arrays["active_chains"] = at.active_chains
        self._arrays |= given

    def __missing__(self, field: Field) -> Floats:
        if field.receivers is None:
            self[field] = np.asarray(self._arrays[field.name], float).ravel()
        else:
            self[field] = signals.received_w(field.receivers.channel, *self._sent)
        return self[field]


def _size(limit: Floats) -> Floats:
    return np.where((limit == 0) | np.isinf(limit), 1.0, abs(limit))


def rank(evaluation: Evaluation) -> tuple[float, float]:
    """Lower is better: within the caps first, then cheap."""
    return evaluation.excess, evaluation.total_power_w


def best_of(*evaluations: Evaluation | None) -> Evaluation | None:
    """The best of those that exist; the first on a tie."""
    return min(filter(None, evaluations), key=rank, default=None)
