"""Subproblems whose minimiser is known without a solver.

The multipliers are chosen first. The beams follow from the optimality conditions, and then the
budgets, caps, knees and signal ratios are put where those multipliers are the right ones.
"""

from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from cranopt._base.arrays import Complexes, Floats
from cranopt.ir import Constraints, Point, PowerCaps, Subproblem, signals
from cranopt.ir.noise import Noise, noise_of
from cranopt.model.moments import Moments


class Known(NamedTuple):
    """A subproblem and its minimiser."""

    subproblem: Subproblem
    optimum: Point


@dataclass(frozen=True)
class Recipe:
    """What to plant. `decades` is the spread of the weights, and `unit_w` a typical power.

    `caps` says what holds the caps' sums down: their own limits, `cap_limits`, `cap_weights` or
    `cap_curvatures`. With `receivers`, they cover protected receivers as well as antennas.
    `fading` gives the gains a variance, and then shared pilots or moments for each beam too.
    `coded` quantises only some links, and `correlated` gives the noises a covariance.
    """

    compressed: bool = False
    binding: bool = False
    bent: bool = False
    ratios: bool = False
    idle: bool = False
    decades: float = 1.0
    unit_w: float = 1.0
    caps: Literal["fixed", "changing", "priced", "convex"] | None = None
    receivers: bool = False
    fading: Literal["variance", "pilots", "beams"] | None = None
    coded: bool = False
    correlated: bool = False

    @property
    def needs(self) -> list[str]:
        """The capabilities that it takes to solve this."""
        needs = {
            "compression": self.compressed,
            "convex-loads": self.bent or self.caps == "convex",
            "backhaul-limits": self.ratios,
            "power-caps": self.caps is not None,
            "fading": self.fading is not None,
            "hybrid": self.coded,
            "multivariate-compression": self.correlated,
        }
        return [name for name, needed in needs.items() if needed]


def plant(recipe: Recipe, users: int, stations: int, rng: np.random.Generator) -> list[Known]:
    """Subproblems of one feasible set, to be solved one after another."""
    constraints, beams = _feasible_set(recipe, users, stations, rng)
    count = 1 if recipe.ratios or recipe.caps == "fixed" else 3
    steps = [_step(recipe, constraints, beams, rng, first=not step) for step in range(count)]

    # The set's own limits are the loosest that any step needs.
    stations, last = constraints.stations, steps[-1][0].subproblem
    limits = np.max([needs for _, needs in steps], axis=0)
    limits[:stations] = np.maximum(limits[:stations], 1e-3 * recipe.unit_w)
    limits[limits == 0] = recipe.unit_w  # an empty sum
    if recipe.caps == "fixed":
        limits[stations:] = np.minimum(limits, last.budgets.limits)[stations:]
    caps = replace(constraints.caps, limits=limits[stations:])
    constraints = replace(last.constraints, max_power_w=limits[:stations], caps=caps)
    known = []
    for (subproblem, optimum), _ in steps:
        max_power_w, cap_limits = np.split(
            np.minimum(subproblem.budgets.limits, limits), [stations]
        )
        subproblem = subproblem._replace(
            constraints=constraints,
            max_power_w=max_power_w,
            cap_limits=cap_limits if recipe.caps == "changing" else None,
        )
        known.append(Known(subproblem, optimum))
    return known


def _step(
    recipe: Recipe,
    constraints: Constraints,
    beams: Complexes,
    rng: np.random.Generator,
    *,
    first: bool,
) -> tuple[Known, Floats]:
    """A subproblem whose limits are inf unless they bind, and loose limits for all its budgets.

    As in a run, the first one is straight, and puts no cost on caps.
    """
    stations, price = constraints.stations, 3 / recipe.unit_w
    weights = price * 10 ** rng.uniform(0, recipe.decades, len(constraints.link_user))
    weights, shares = weights[constraints.entry_link], rng.uniform(0.01, 0.3, constraints.antennas)
    cap_prices = _cap_prices(constraints.caps, np.median(weights), rng)
    if first and recipe.caps in ("priced", "convex"):
        cap_prices *= 0

    def use(weights: Floats, cap_prices: Floats) -> Floats:
        return constraints.budget_use(_optimum(constraints, weights, cap_prices, shares, beams)[0])

    # A limit on a budget that does not fall at higher prices would leave the set no interior.
    relieved = np.zeros(stations + len(cap_prices))
    while recipe.caps in ("fixed", "changing"):
        relieved = use(weights, 10 * cap_prices)
        stuck = (relieved >= 0.9 * use(weights, cap_prices))[stations:] & (cap_prices > 0)
        if not stuck.any():
            break
        cap_prices[stuck.argmax()] = 0
    point, noise_prices = _optimum(constraints, weights, cap_prices, shares, beams)
    used = constraints.budget_use(point)
    power_w, needs = used[:stations], np.maximum(4 * used, 2 * relieved)

    # Move part of each weight into the price of a constraint. Their sum stays the same.
    cheapest = np.full(stations, np.inf)
    np.minimum.at(cheapest, constraints.entry_station, weights)
    cheapest[np.isinf(cheapest)] = price
    prices, budgets_w = np.zeros(stations), np.full(stations, np.inf)
    if recipe.binding:
        busiest = power_w.argmax()
        dearer = weights * np.where(constraints.entry_station == busiest, 10, 1)
        relieved = use(dearer, cap_prices)
        if relieved[busiest] < 0.9 * power_w[busiest]:
            prices[busiest], budgets_w[busiest] = 0.9 * cheapest[busiest], power_w[busiest]
            needs = np.maximum(needs, 2 * relieved)
    subproblem = Subproblem(
        constraints, budgets_w, weights, cap_limits=np.full(len(cap_prices), np.inf)
    )
    if recipe.bent and not first:
        curved = (prices == 0) & (power_w > 0) & (np.arange(stations) % 3 < 2)
        prices[curved] = 0.9 * cheapest[curved]
        curvatures, knees_w = _bends(power_w, prices * curved, rng)
        subproblem = subproblem._replace(curvatures=curvatures, knees_w=knees_w)
    subproblem = subproblem._replace(beam_weights=weights - prices[constraints.entry_station])

    if len(constraints.quantized):
        owner, noise_w = constraints.antenna_station, noise_of(constraints.noise(point)).innovations
        noise_weights = cheapest[owner] * rng.uniform(1, 5, constraints.antennas)
        if constraints.correlated:
            noise_weights = _joint_weights(constraints, weights)
        subproblem = subproblem._replace(
            noise_weights=noise_weights - prices[owner],
            log_weights=np.where(noise_w > 0, noise_w * (noise_weights + noise_prices), 1.0),
        )
    if recipe.ratios:
        subproblem = _with_ratios(subproblem, point, 0.8 * (cheapest - prices))

    sums = used[stations:]
    if recipe.caps in ("fixed", "changing"):
        subproblem = subproblem._replace(cap_limits=np.where(cap_prices > 0, sums, np.inf))
    elif recipe.caps == "priced" and not first:
        subproblem, needs[stations:] = subproblem._replace(cap_weights=cap_prices), 1e8 * sums
    elif recipe.caps == "convex" and not first:
        linear = cap_prices * rng.choice([0, 0.3], len(sums))
        curvatures, knees = _bends(sums, cap_prices - linear, rng)
        subproblem = subproblem._replace(
            cap_weights=linear, cap_curvatures=curvatures, cap_knees=knees
        )
    return Known(subproblem, point), needs


def _bends(used: Floats, slopes: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Curvatures and knees that have these slopes at `used`."""
    knees = used * rng.choice([0, 0.5, 0.9], len(used))
    return np.divide(slopes, used - knees, out=np.zeros(len(used)), where=used > 0), knees


def _with_ratios(subproblem: Subproblem, point: Point, rents: Floats) -> Subproblem:
    """Bind every other quantiser's signal ratio, with its station's rent as the multiplier."""
    constraints = subproblem.constraints
    limited = constraints.quantized[::2]
    ratios, rent = np.full(constraints.antennas, np.inf), np.zeros(constraints.antennas)
    ratios[limited] = constraints.signal_ratios(point)[limited]
    rent[limited] = rents[constraints.antenna_station[limited]]
    noise_weights, log_weights = np.array([subproblem.noise_weights, subproblem.log_weights])
    finite, gap = np.where(rent > 0, ratios, 0), constraints.quantizer_gap
    if constraints.correlated:  # a rent is charged on all of Qₙₙ, and paid back on the pivot
        refund = (finite + 1 / gap) * noise_of(constraints.noise(point)).innovations
        rent[limited] = np.minimum(rent[limited], 0.9 * log_weights[limited] / refund[limited])
        noise_weights, log_weights = noise_weights - rent / gap, log_weights - rent * refund
    else:
        noise_weights = noise_weights + rent * finite
    charged = rent[constraints.entry_antenna] * constraints.entry_coded
    return subproblem._replace(
        constraints=replace(constraints, max_signal_ratio=ratios),
        beam_weights=subproblem.beam_weights - charged,
        noise_weights=noise_weights,
        log_weights=log_weights,
    )


def _feasible_set(
    recipe: Recipe, users: int, stations: int, rng: np.random.Generator
) -> tuple[Constraints, Complexes]:
    """A set without limits, and beam directions along which its targets can be met."""
    owner = np.repeat(np.arange(stations + recipe.idle), 1 + np.arange(stations + recipe.idle) % 2)
    channel = _fading((users, len(owner)), rng) / np.sqrt(recipe.unit_w)
    links = rng.random((users, stations)) < 0.7
    links[np.arange(users), np.arange(users) % stations] = links[0] = True
    links[:, 1:] |= recipe.caps is not None  # a null takes spare antennas
    links[:, 0] |= recipe.coded
    if recipe.idle:
        links = np.insert(links, stations // 2, False, axis=1)
    constraints = Constraints(
        channel, np.ones(users), owner, links[:, owner], np.ones(links.shape[1]), recipe.compressed
    )
    if recipe.coded:  # the second station only shares, and the first does both
        coded = rng.random(links.shape) < 0.6
        coded[:, 0], coded[:, 1 + (recipe.idle and stations < 4)] = np.arange(users) != 1, False
        constraints = replace(constraints, coded=coded[:, owner])
    if recipe.correlated:
        constraints = replace(constraints, correlated=True, quantizer_gap=rng.uniform(1.5, 3))
    if recipe.caps:
        constraints = replace(constraints, caps=_caps(constraints, recipe.receivers, rng))
    if recipe.fading:
        constraints = replace(constraints, moments=_moments(constraints, recipe, rng))
    uplink = rng.uniform(1, 10, users) / (abs(channel) ** 2 * constraints.allowed).sum(1)
    # Beams that already avoid the receivers give targets that can be met under deep caps.
    _, protection = _spread(constraints, _cap_prices(constraints.caps, 1.0, rng))
    beams = _beams(constraints, np.ones(len(constraints.entry_user)), uplink, protection)
    gains = abs(constraints.moments.heard(channel, beams)) ** 2 * uplink[:, None]
    unwanted = gains.sum(0) - gains.diagonal() + uplink @ constraints.moments.leaked(beams)
    sinr = gains.diagonal() / (unwanted + (abs(beams) ** 2).sum(0))
    return replace(constraints, sinr_targets=sinr), beams


def _fading(shape: tuple[int, ...], rng: np.random.Generator) -> Complexes:
    fading = rng.normal(size=shape) + 1j * rng.normal(size=shape)
    return np.asarray(fading * 10 ** rng.uniform(-0.5, 0.5, shape))


def _moments(constraints: Constraints, recipe: Recipe, rng: np.random.Generator) -> Moments:
    """Variances about 10 dB below the gains. Some are zero, and two antennas have the same."""
    channel, users = constraints.channel, np.arange(constraints.users)
    shape = (len(users) if recipe.fading == "beams" else 1, *channel.shape)
    variance = abs(channel) ** 2 * 10 ** rng.uniform(-1.5, -0.5, shape)
    variance[:, 1:, 0], variance[..., 2] = 0, variance[..., 1]
    if recipe.fading == "pilots":
        return Moments(variance, pilot=np.where(users % 2, 2, 5))
    if recipe.fading == "beams":
        mean = np.array([0.3 * abs(channel) * _fading(channel.shape, rng) for _ in users])
        mean[users, users] = channel
        return Moments(variance, mean)
    return Moments(variance)


def _caps(constraints: Constraints, protect: bool, rng: np.random.Generator) -> PowerCaps:
    """Caps in awkward units, on a group, one antenna, and any antennas that have no entry.

    To `protect` adds one on a receiver, and one on a sum of an antenna and another receiver.
    """
    antennas, fed = constraints.antennas, constraints.fed
    receivers = 1e-7 * _fading((2 * protect, antennas), rng)
    groups = [fed[: len(fed) // 2 + 1], fed[1:2], np.setdiff1d(np.arange(antennas), fed)]
    if protect:
        groups += [np.array([antennas]), np.array([fed[0], antennas + 1])]
    rows = np.repeat(np.arange(len(groups)), [len(group) for group in groups])
    columns = np.concatenate(groups)
    weights = 10 ** rng.uniform(-2.7, 2.7, len(groups))[rows] * rng.uniform(0.5, 2, len(rows))
    weights[(rows == 4) & (columns < antennas)] *= 1e-14  # so that both parts of the sum count
    return PowerCaps(np.ones(len(groups)), rows, columns, weights, receivers)


def _cap_prices(caps: PowerCaps, weight: float, rng: np.random.Generator) -> Floats:
    """Multipliers that make a watt cost a few times `weight` more, in the worst direction.

    A cap on receivers alone gets 100 times that, which takes about 30 dB or more off its sum.
    """
    antennas = caps.receivers.shape[1]
    gains = np.r_[np.ones(antennas), (abs(caps.receivers) ** 2).mean(1) if len(caps) else []]
    worst, deep = np.zeros(len(caps)), np.ones(len(caps), bool)
    np.maximum.at(worst, caps.rows, caps.weights * gains[caps.columns])
    deep[caps.rows[caps.columns < antennas]] = False
    factors = rng.uniform(1, 3, len(caps)) * np.where(deep, 100, 1)
    return weight * factors / np.where(worst > 0, worst, 1)


def _spread(constraints: Constraints, cap_prices: Floats) -> tuple[Floats, Complexes]:
    """Prices on caps as one for each antenna, and the receivers' channels times √price."""
    if not len(cap_prices):
        return np.zeros(constraints.antennas), constraints.channel[:0]
    antenna_prices, receiver_prices = constraints.caps.spread(cap_prices)
    return antenna_prices, constraints.caps.receivers * np.sqrt(receiver_prices)[:, None]


def _optimum(
    constraints: Constraints, weights: Floats, cap_prices: Floats, shares: Floats, beams: Complexes
) -> tuple[Point, Floats]:
    """The minimiser without limits, and what users and caps charge for each antenna's noise.

    From feasible beams, alternating between uplink powers and their best receivers converges
    in a few rounds. Quantisation noise is free to choose, and is `shares` of the signal, or less
    where a protected receiver would hear it.
    """
    antenna_prices, protection = _spread(constraints, cap_prices)
    own_weights, weights = weights, weights + antenna_prices[constraints.entry_antenna]
    for _ in range(40):
        costs = np.bincount(
            constraints.entry_user, weights * abs(constraints.point(beams).coefficients) ** 2
        )
        costs = costs + (abs(protection @ beams) ** 2).sum(0)
        uplink = (_coupling(constraints, beams) / costs).T
        multipliers = np.asarray(np.linalg.solve(uplink, np.ones(constraints.users)), float)
        beams = _beams(constraints, weights, multipliers, protection)
    coupling, gains = _coupling(constraints, beams), constraints.noise_gains
    signal_w = abs(beams) ** 2 @ np.linalg.solve(coupling, np.ones(constraints.users))
    heard, quantized = (abs(protection) ** 2).sum(0), constraints.quantized
    noise_w = shares * (signal_w + 1e-3 * signal_w.max()) / (1 + heard / np.median(weights))
    noise: Noise = noise_w * np.isin(np.arange(len(noise_w)), quantized)
    prices = multipliers @ gains + antenna_prices + heard
    if constraints.correlated:
        receivers = np.vstack([constraints.channel * np.sqrt(multipliers)[:, None], protection])
        noise, prices = _correlated(
            noise, _joint_weights(constraints, own_weights), prices, receivers
        )
    spilt = signals.noise_received(constraints.channel, constraints.moments, noise)
    return constraints.point(beams * np.sqrt(np.linalg.solve(coupling, 1 + spilt)), noise), prices


def _joint_weights(constraints: Constraints, weights: Floats) -> Floats:
    """ψ for correlated noise, which shapes the minimiser and so cannot be drawn after it."""
    dearest = np.full(constraints.antennas, weights.min())
    np.maximum.at(dearest, constraints.entry_antenna, weights)
    return np.asarray(2 * dearest)


def _correlated(
    pivots_w: Floats, weights: Floats, prices: Floats, receivers: Complexes
) -> tuple[Complexes, Floats]:
    """The cheapest covariance with these pivots, and the price of each pivot beyond its weight.

    Q costs tr(AQ), where the receivers give A all but its diagonal. With A⁻¹ = LD⁻¹Lᴴ for a unit
    lower triangular L, the cheapest is L diag(pivots) Lᴴ, and D has the prices.
    """
    fed, matrix = np.flatnonzero(pivots_w), receivers.conj().T @ receivers
    np.fill_diagonal(matrix, weights + prices)
    root, least = np.zeros_like(matrix), np.ones(len(weights))
    root[np.ix_(fed, fed)] = np.linalg.cholesky(np.linalg.inv(matrix[np.ix_(fed, fed)]))
    least[fed] = root.diagonal()[fed].real ** -2
    return (root * pivots_w * least) @ root.conj().T, least - weights


def _beams(
    constraints: Constraints, weights: Floats, multipliers: Floats, protection: Complexes
) -> Complexes:
    """The best uplink receivers. A protected receiver counts as a user without a beam."""
    beams = np.zeros((constraints.antennas, constraints.users), complex)
    means, weights = constraints.entry_means, weights + multipliers @ constraints.entry_variances
    multipliers = np.r_[multipliers, np.ones(len(protection))]
    for user, mine in enumerate(constraints.allowed):
        own = constraints.entry_user == user
        roots = np.sqrt(weights[own])
        heard = np.vstack([means[:, own], protection[:, mine]]) / roots
        covariance = np.eye(len(roots)) + (heard.conj().T * multipliers) @ heard
        beams[mine, user] = np.linalg.solve(covariance, heard[user].conj()) / roots
    return np.asarray(beams / np.linalg.norm(beams, axis=0))


def _coupling(constraints: Constraints, beams: Complexes) -> Floats:
    moments, own = constraints.moments, np.eye(constraints.users, dtype=bool)
    heard = abs(moments.heard(constraints.channel, beams)) ** 2
    return np.where(own, heard / constraints.sinr_targets, -heard) - moments.leaked(beams)
