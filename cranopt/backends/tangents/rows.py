"""A subproblem's constraints around an anchor, each as a convex row that must not be positive.

With y = z₀/I₀ at the anchor, the SINR |z|²/I is at least its tangent 2 Re(ȳz) − |y|²I. A power |z|²
is at least 2 Re(z̄₀z) − |z₀|². The rows are those of the users and members, the floors on power,
the budgets, the budgets' quadratic costs, and the signal ratios.
"""

from typing import NamedTuple

import numpy as np

from cranopt._base.arrays import Floats
from cranopt.backends.tangents.ports import Ports, SharedPorts, Weights, can_share
from cranopt.ir import Constraints, Point, Subproblem, signals


class Rows(NamedTuple):
    weights: Weights
    noise: Floats  # (rows, quantisers)
    constant: Floats  # without the SINR that is asked for
    sinr_units: Floats  # (users and members,) in which their rows are
    softness: Floats  # a row g with s > 0 is not a constraint, but costs max(g, 0)² / 2s
    beam_weights: Floats
    noise_weights: Floats
    fixed: Floats  # the part of each multiplier that the objective charges in any case


class Layout:
    """What all anchors of one feasible set share."""

    def __init__(self, constraints: Constraints) -> None:
        self.constraints = constraints
        floors, caps, users = constraints.floors, constraints.caps, constraints.users
        antennas, moments = constraints.antennas, constraints.moments
        members = floors.channel.reshape(-1, antennas)
        self.beam = np.r_[np.arange(users), floors.beam]
        self.sinr_targets = np.r_[constraints.sinr_targets, floors.sinr_targets]
        self._floor_weights, floored = floors.receivers() if floors else (np.zeros((0, 0)), members)
        self._taps = np.vstack(
            [constraints.channel, members, caps.receivers.reshape(-1, antennas), floored]
        )
        self._floored = slice(len(self._taps) - len(floored), None)
        self._listeners = np.arange(len(self.beam))
        self._quadratic = np.ones((users, len(self._taps)), bool)
        self._quadratic[self.beam, self._listeners] = self._quadratic[:, self._floored] = False
        alike = moments.variance[0] if len(moments.variance) == 1 else np.zeros((users, antennas))
        self._variance = np.vstack([alike, floors.variance.reshape(-1, antennas)])
        self._noise_gains = abs(self._taps[:, constraints.quantized]) ** 2
        # The budgets' weights on what antennas send, and then on what receivers hear.
        self._budgets = np.zeros((constraints.stations + len(caps), antennas + len(self._taps)))
        self._budgets[constraints.antenna_station, np.arange(antennas)] = 1
        columns = caps.columns + len(self.beam) * (caps.columns >= antennas)
        np.add.at(self._budgets, (constraints.stations + caps.rows, columns), caps.weights)
        self._in_use = np.flatnonzero(
            self._budgets[:, np.r_[constraints.fed, antennas : self._budgets.shape[1]]].any(1)
        )
        self._ports: dict[bool, Ports] = {}

    @property
    def tangent_rows(self) -> int:
        return len(self.beam) + len(self._floor_weights)

    def ports(self, beam_weights: Floats) -> Ports:
        if (shared := can_share(self.constraints, beam_weights)) not in self._ports:
            kind = SharedPorts if shared else Ports
            self._ports[shared] = kind(self.constraints, self._taps, self._quadratic)
        return self._ports[shared]

    def rows(self, subproblem: Subproblem, anchor: Point, sinr_units: Floats) -> Rows:
        constraints, listeners = self.constraints, self._listeners
        antennas, quantized = constraints.antennas, constraints.quantized
        beams, noise_w = constraints.beamformers(anchor), constraints.noise_w(anchor)
        heard = self._taps @ beams
        heard[: constraints.users] = constraints.moments.heard(constraints.channel, beams)
        wanted = heard[listeners, self.beam] + 1e-60
        unwanted = (abs(heard) ** 2 * self._quadratic.T).sum(1) + self._noise_gains @ noise_w[
            quantized
        ]
        unwanted = unwanted[listeners] + self._variance @ (signals.signal_w(beams) + noise_w) + 1
        unwanted[: constraints.users] += self.ports(subproblem.beam_weights).leaked(beams)
        linear = np.zeros(self._quadratic.shape, complex)
        linear[self.beam, listeners] = unwanted / wanted.conj()
        linear[:, self._floored] = heard[self._floored].T

        limits, prices, curvatures, knees = (each[self._in_use] for each in subproblem.budgets)
        budgets, bent = self._budgets[self._in_use] / limits[:, None], np.flatnonzero(curvatures)
        scales = abs(wanted / unwanted) ** 2 / sinr_units
        tangents = np.zeros((self.tangent_rows, budgets.shape[1]))
        tangents[listeners, :antennas] = scales[:, None] * self._variance
        tangents[listeners, antennas + listeners] = scales
        tangents[len(listeners) :, antennas + self._floored.start :] = self._floor_weights
        both = np.vstack([tangents, budgets, budgets[bent]])
        on_antennas, on_ports = both[:, :antennas], both[:, antennas:]
        noise = on_antennas[:, quantized] + on_ports @ self._noise_gains
        noise[len(listeners) : self.tangent_rows] *= -1
        floors = 1 + self._floor_weights @ (abs(heard[self._floored]) ** 2).sum(1)
        constant = np.r_[scales, floors, -np.ones(len(limits)), -(knees / limits)[bent]]
        softness = np.r_[np.zeros(len(both) - len(bent)), 1 / (curvatures * limits**2)[bent]]
        fixed = np.r_[np.zeros(len(tangents)), prices * limits, np.zeros(len(bent))]
        if constraints.max_signal_ratio is not None:
            ratios = constraints.max_signal_ratio[quantized]
            limited = np.flatnonzero(np.isfinite(ratios))
            sizes = ratios[limited] * noise_w[quantized[limited]] + 1e-200
            signal = (quantized[limited, None] == np.arange(antennas)) / sizes[:, None]
            on_antennas = np.vstack([on_antennas, signal])
            on_ports = np.vstack([on_ports, np.zeros((len(limited), on_ports.shape[1]))])
            noise = np.vstack([noise, -signal[:, quantized] * ratios[limited, None]])
            constant, softness, fixed = (
                np.r_[each, 0 * sizes] for each in (constant, softness, fixed)
            )
        weights = Weights(on_ports, on_antennas, linear)
        noise_weights = subproblem.quantizer_weights[0]
        return Rows(
            weights,
            noise,
            constant,
            sinr_units,
            softness,
            subproblem.beam_weights,
            noise_weights,
            fixed,
        )
