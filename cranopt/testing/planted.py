"""Subproblems whose minimiser is known without a solver.

The multipliers are chosen first. The beams follow from the optimality conditions, and then the
budgets, knees and signal ratios are put where those multipliers are the right ones.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from cranopt._arrays import Complexes, Floats
from cranopt.ir import Constraints, Point, Subproblem


class Known(NamedTuple):
    """A subproblem and its minimiser."""

    subproblem: Subproblem
    optimum: Point


@dataclass(frozen=True)
class Recipe:
    """What to plant. `decades` is the spread of the weights, and `unit_w` a typical power."""

    compressed: bool = False
    binding: bool = False
    bent: bool = False
    ratios: bool = False
    idle: bool = False
    decades: float = 1.0
    unit_w: float = 1.0


def plant(recipe: Recipe, users: int, stations: int, rng: np.random.Generator) -> list[Known]:
    """Subproblems of one feasible set, to be solved one after another."""
    constraints, beams = _feasible_set(recipe, users, stations, rng)
    steps, needs_w, ratios = [], np.full(constraints.stations, 1e-3 * recipe.unit_w), None
    for step in range(1 if recipe.ratios else 3):
        price = 3 / recipe.unit_w
        weights = price * 10 ** rng.uniform(0, recipe.decades, len(constraints.link_user))
        weights, shares = (
            weights[constraints.entry_link],
            rng.uniform(0.01, 0.3, constraints.antennas),
        )
        point, multipliers = _optimum(constraints, weights, shares, beams)
        power_w = station_w(constraints, point)
        needs_w = np.maximum(needs_w, 4 * power_w)

        # Move part of each weight into the price of a constraint. Their sum stays the same.
        cheapest = np.full(constraints.stations, np.inf)
        np.minimum.at(cheapest, constraints.entry_station, weights)
        cheapest[np.isinf(cheapest)] = price
        prices, budgets_w = np.zeros(constraints.stations), np.full(constraints.stations, np.inf)
        if recipe.binding:
            busiest = power_w.argmax()
            dearer = weights * np.where(constraints.entry_station == busiest, 10, 1)
            relieved_w = station_w(constraints, _optimum(constraints, dearer, shares, beams)[0])
            if relieved_w[busiest] < 0.9 * power_w[busiest]:  # else the set has no interior
                prices[busiest], budgets_w[busiest] = 0.9 * cheapest[busiest], power_w[busiest]
                needs_w = np.maximum(needs_w, 2 * relieved_w)
        curvatures = knees_w = None
        if recipe.bent and step:  # as in a run, where the first subproblem is straight
            curved = (prices == 0) & (power_w > 0) & (np.arange(constraints.stations) % 3 < 2)
            knees_w = power_w * rng.choice([0, 0.5, 0.9], constraints.stations)
            curvatures = np.zeros(constraints.stations)
            prices[curved] = 0.9 * cheapest[curved]
            curvatures[curved] = prices[curved] / (power_w - knees_w)[curved]
        weights = weights - prices[constraints.entry_station]

        noise_weights = log_weights = None
        if (noise_w := point.quantization_w) is not None:
            noise_weights = cheapest[constraints.antenna_station] * rng.uniform(
                1, 5, constraints.antennas
            )
            heard = multipliers @ abs(constraints.channel) ** 2
            log_weights = np.where(noise_w > 0, noise_w * (noise_weights + heard), 1.0)
            noise_weights = noise_weights - prices[constraints.antenna_station]
            if recipe.ratios:
                limited = constraints.fed[::2]
                ratios, rents = (
                    np.full(constraints.antennas, np.inf),
                    np.zeros(constraints.antennas),
                )
                signal_w = (abs(constraints.beamformers(point)) ** 2).sum(1)
                ratios[limited] = signal_w[limited] / noise_w[limited]
                rents[limited] = 0.8 * (cheapest - prices)[constraints.antenna_station[limited]]
                weights = weights - rents[constraints.entry_antenna]
                noise_weights[limited] += rents[limited] * ratios[limited]
        parts = weights, noise_weights, log_weights, curvatures, knees_w
        steps.append((budgets_w, parts, point))

    constraints = replace(constraints, max_power_w=needs_w, max_signal_ratio=ratios)
    return [
        Known(Subproblem(constraints, np.minimum(budgets_w, needs_w), *parts), point)
        for budgets_w, parts, point in steps
    ]


def station_w(constraints: Constraints, point: Point) -> Floats:
    """Each station's transmit power."""
    watts = (abs(constraints.beamformers(point)) ** 2).sum(1)
    if point.quantization_w is not None:
        watts = watts + point.quantization_w
    return np.asarray(np.bincount(constraints.antenna_station, watts, constraints.stations), float)


def _feasible_set(
    recipe: Recipe, users: int, stations: int, rng: np.random.Generator
) -> tuple[Constraints, Complexes]:
    """A set without budgets, and beam directions along which its targets can be met."""
    owner = np.repeat(np.arange(stations + recipe.idle), 1 + np.arange(stations + recipe.idle) % 2)
    shape = users, len(owner)
    fading = rng.normal(size=shape) + 1j * rng.normal(size=shape)
    channel = fading * 10 ** rng.uniform(-0.5, 0.5, shape) / np.sqrt(recipe.unit_w)
    links = rng.random((users, stations)) < 0.7
    links[np.arange(users), np.arange(users) % stations] = links[0] = True
    if recipe.idle:
        links = np.insert(links, stations // 2, False, axis=1)
    constraints = Constraints(
        channel, np.ones(users), owner, links[:, owner], np.ones(links.shape[1]), recipe.compressed
    )
    uplink = rng.uniform(1, 10, users) / (abs(channel) ** 2 * constraints.allowed).sum(1)
    beams = _beams(constraints, np.ones(len(constraints.entry_user)), uplink)
    gains = abs(channel @ beams) ** 2 * uplink[:, None]
    sinr = gains.diagonal() / (gains.sum(0) - gains.diagonal() + (abs(beams) ** 2).sum(0))
    return replace(constraints, sinr_targets=sinr), beams


def _optimum(
    constraints: Constraints, weights: Floats, shares: Floats, beams: Complexes
) -> tuple[Point, Floats]:
    """The minimiser without budgets, and its SINR multipliers.

    From feasible beams, alternating between uplink powers and their best receivers converges
    in a few rounds. Quantisation noise is free to choose, and is `shares` of the signal.
    """
    for _ in range(40):
        costs = np.bincount(
            constraints.entry_user, weights * abs(constraints.point(beams).coefficients) ** 2
        )
        uplink = (_coupling(constraints, beams) / costs).T
        multipliers = np.asarray(np.linalg.solve(uplink, np.ones(constraints.users)), float)
        beams = _beams(constraints, weights, multipliers)
    coupling, noise_w = _coupling(constraints, beams), None
    powers = np.linalg.solve(coupling, np.ones(constraints.users))
    if constraints.compressed:
        signal_w = abs(beams) ** 2 @ powers
        noise_w = shares * (signal_w + 1e-3 * signal_w.max()) * constraints.allowed.any(0)
        powers = np.linalg.solve(coupling, 1 + abs(constraints.channel) ** 2 @ noise_w)
    return constraints.point(beams * np.sqrt(powers), noise_w), multipliers


def _beams(constraints: Constraints, weights: Floats, multipliers: Floats) -> Complexes:
    beams = np.zeros((constraints.antennas, constraints.users), complex)
    for user, mine in enumerate(constraints.allowed):
        roots = np.sqrt(weights[constraints.entry_user == user])
        heard = constraints.channel[:, mine] / roots
        covariance = np.eye(len(roots)) + (heard.conj().T * multipliers) @ heard
        beams[mine, user] = np.linalg.solve(covariance, heard[user].conj()) / roots
    return np.asarray(beams / np.linalg.norm(beams, axis=0))


def _coupling(constraints: Constraints, beams: Complexes) -> Floats:
    heard = abs(constraints.channel @ beams) ** 2
    return np.where(np.eye(constraints.users, dtype=bool), heard / constraints.sinr_targets, -heard)
