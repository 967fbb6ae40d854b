"""Moves for stations with several antennas, which feed one antenna in place of another.

The new antenna's channel is a mix t of the fed ones'. In exchange for antenna a it sends wₐ/tₐ,
and each other antenna i sends wᵢ − tᵢwₐ/tₐ. That gives every quantiser's rate with no solve. It
ignores who may serve whom, and that beams would adapt, so it only ranks the moves to try.
"""

import math

from cranopt._jit.compiling import inline, on_demand
from cranopt._jit.lanes import (
    WIDTH,
    abs2,
    clear,
    complex_lanes,
    conj,
    element,
    fill,
    imag,
    lane,
    load,
    load_complex,
    put,
    real,
    real_lanes,
    store,
    total,
)
from cranopt.backends.duality.lagrangian import noise_price
from cranopt.solver.search.annealing import allowance, below, uniform
from cranopt.solver.search.antennas.state import Exchange, State

_RIDGE = 3e-3  # of an antenna's own gain, which keeps t small where several mixes would do
# Running shares of the moves. The rest open a station.
_CLOSE = 0.2
_SWAP = 0.85
_SAMPLED = 32  # antennas that are weighed for one place
_WEAKER = 0.85  # odds of a sleeping station against the next stronger one


@inline
def _noise_price(state: State, antenna: int) -> float:
    return state.book.per_watt + noise_price(state.work.antennas, antenna, state.multiplier)


@on_demand
def _place_antenna(state: State, book: Exchange, place: int, antenna: int) -> None:
    """Put an antenna in a place, with its channel weighed by the users' multipliers."""
    book.antenna[place] = antenna
    book.noise_price[place] = _noise_price(state, antenna)
    for user in range(len(book.root)):
        put(book.channel[place], user, state.work.clusters.channel[antenna, user] * book.root[user])


@on_demand
def record(state: State, book: Exchange) -> None:
    """Note the solution that the workspace holds, which is that of the trial."""
    work = state.work
    count = 0
    fill(state.multiplier, work.uplink.multiplier)
    for antenna in range(len(state.trial.fed)):
        state.place[antenna] = count
        if state.trial.fed[antenna] and count < len(book.antenna):
            book.antenna[count] = antenna
            book.per_watt = state.per_watt
            book.per_nat = work.antennas.log_weight[antenna]
        count += state.trial.fed[antenna]
    book.count = count if count <= len(book.antenna) else 0
    for user in range(len(book.root) if book.count else 0):
        book.root[user] = math.sqrt(state.multiplier[user])
        for chunk in range(book.beams.shape[1]):
            store(book.beams, (user, chunk), complex_lanes(0.0))
        scale = math.sqrt(work.uplink.interference[user])
        direction = work.beams.direction[user >> 3]
        for slot in range(work.clusters.size[user]):
            value = complex(direction[slot, user & 7], direction[slot, WIDTH + (user & 7)])
            put(book.beams[user], state.place[work.clusters.antenna[user, slot]], value * scale)
    book.inverted = 0


@on_demand
def invert(state: State, book: Exchange) -> None:
    """The map from a channel to its mix: (HᴴH + ridge)⁻¹Hᴴ, by Gauss and Jordan."""
    count = book.count
    rows = state.rows
    chunks = book.channel.shape[1]
    clear(book.noise_price)
    for place in range(count):
        _place_antenna(state, book, place, book.antenna[place])
    for place in range(count):
        for chunk in range(rows.shape[1]):
            own = conj(load_complex(book.channel, (place, min(chunk, chunks - 1))))
            store(rows, (place, chunk), own * (1.0 if chunk < chunks else 0.0))
        for other in range(place + 1):
            product = complex_lanes(0.0)
            for chunk in range(chunks):
                product += load_complex(rows, (place, chunk)) * load_complex(
                    book.channel, (other, chunk)
                )
            value = complex(total(real(product)), total(imag(product)))
            put(rows[other], chunks * WIDTH + place, value.conjugate())
            put(rows[place], chunks * WIDTH + other, value * (1 + _RIDGE * (other == place)))
    width = chunks + (count + WIDTH - 1) // WIDTH
    for pivot in range(count):
        scale = 1.0 / (element(rows[pivot], chunks * WIDTH + pivot).real + 1e-200)
        for chunk in range(width):
            store(rows, (pivot, chunk), load_complex(rows, (pivot, chunk)) * scale)
        for place in range(count):
            share = element(rows[place], chunks * WIDTH + pivot)
            for chunk in range(width if place != pivot else 0):
                part = load_complex(rows, (pivot, chunk)) * share
                store(rows, (place, chunk), load_complex(rows, (place, chunk)) - part)
    for user in range(len(book.root)):
        for chunk in range(book.inverse.shape[1]):
            store(book.inverse, (user, chunk), complex_lanes(0.0))
        for place in range(count):
            put(book.inverse[user], place, element(rows[place], user))
    book.inverted = 1


@on_demand
def duplicate(source: Exchange, target: Exchange) -> None:
    chunks = (source.count + WIDTH - 1) // WIDTH
    target.count = source.count
    target.per_watt = source.per_watt
    target.per_nat = source.per_nat
    for user in range(len(source.root)):
        target.root[user] = source.root[user]
        for chunk in range(chunks):
            store(target.beams, (user, chunk), load_complex(source.beams, (user, chunk)))
            store(target.inverse, (user, chunk), load_complex(source.inverse, (user, chunk)))
    for place in range(chunks * WIDTH):
        target.antenna[place] = source.antenna[place]
        target.noise_price[place] = source.noise_price[place]
        for chunk in range(source.channel.shape[1]):
            store(target.channel, (place, chunk), load_complex(source.channel, (place, chunk)))


@on_demand
def focus(book: Exchange, place: int) -> int:
    """Get ready to replace one antenna. Returns the user that it serves most."""
    for chunk in range((book.count + WIDTH - 1) // WIDTH):
        signal = real_lanes(0.0)
        overlap = complex_lanes(0.0)
        for user in range(len(book.root)):
            beam = load_complex(book.beams, (user, chunk))
            signal += abs2(beam)
            overlap += beam * element(book.beams[user], place).conjugate()
        store(book.signal, (chunk * WIDTH,), signal)
        store(book.overlap, (chunk,), overlap)
    served = 0
    most = -1.0
    for user in range(len(book.root)):
        beam = element(book.beams[user], place)
        if beam.real**2 + beam.imag**2 > most:
            served = user
            most = beam.real**2 + beam.imag**2
    return served


@on_demand
def estimate_w(state: State, book: Exchange, place: int, antenna: int, most_w: float) -> float:
    """What the exchange would add to the cost, or less if even that is above `most_w`.

    It leaves the antenna's mix in `book.mix`.
    """
    chunks = (book.count + WIDTH - 1) // WIDTH
    channel = state.work.clusters.channel[antenna]
    for chunk in range(chunks):
        mix = complex_lanes(0.0)
        for user in range(len(book.root)):
            mix += load_complex(book.inverse, (user, chunk)) * (channel[user] * book.root[user])
        store(book.mix, (chunk,), mix)
    own = element(book.mix, place)
    size = own.real**2 + own.imag**2 + 1e-100
    signal = book.signal[place]
    per_signal = state.gap / book.per_nat
    growth = real_lanes(1.0)
    more_w = real_lanes(0.0)
    for chunk in range(chunks):
        share = load_complex(book.mix, (chunk,)) * (own.conjugate() / size)
        more = abs2(share) * signal - real(conj(share) * load_complex(book.overlap, (chunk,))) * 2.0
        ratio = load(book.noise_price, (chunk * WIDTH,)) * per_signal
        before = load(book.signal, (chunk * WIDTH,)) * ratio + 1.0
        growth = growth * (before + more * ratio) / before
        more_w = more_w + more
    product = 1.0 + signal / size * _noise_price(state, antenna) * per_signal
    for index in range(WIDTH):
        product *= lane(growth, index)
    sent_w = total(more_w) + signal / size
    change_w = float(book.per_nat * math.log(product) + book.per_watt * sent_w)
    if change_w >= most_w:
        return change_w
    # What the mix does not cancel of the new antenna's signal is interference.
    missed = 0.0
    for chunk in range(book.channel.shape[1] if book.count < len(book.root) else 0):
        for user in range(chunk * WIDTH, min((chunk + 1) * WIDTH, len(book.root))):
            put(state.rows[0], user, channel[user] * book.root[user])
        for user in range(len(book.root), (chunk + 1) * WIDTH):
            put(state.rows[0], user, 0j)
        rest = load_complex(state.rows, (0, chunk))
        for other in range(book.count):
            rest -= load_complex(book.channel, (other, chunk)) * element(book.mix, other)
        missed += total(abs2(rest))
    return float(change_w + missed * signal / size)


@on_demand
def exchange(state: State, book: Exchange, place: int, antenna: int) -> None:
    """Make the exchange in the book and in the trial."""
    estimate_w(state, book, place, antenna, -math.inf)
    own = element(book.mix, place)
    trial = state.trial
    over = own.conjugate() / (own.real**2 + own.imag**2 + 1e-100)
    for user in range(len(book.root)):
        for row in (book.beams[user], book.inverse[user]):
            moved = element(row, place) * over
            for chunk in range((book.count + WIDTH - 1) // WIDTH):
                store(
                    row,
                    (chunk,),
                    load_complex(row, (chunk,)) - load_complex(book.mix, (chunk,)) * moved,
                )
            put(row, place, moved)
    old = state.work.antennas.station[book.antenna[place]]
    new = state.work.antennas.station[antenna]
    if not state.awake[new]:
        trial.power[new] = trial.power[old]
        trial.mbps[new] = trial.mbps[old]
    trial.fed[book.antenna[place]] = False
    trial.fed[antenna] = True
    state.awake[old] -= 1
    state.awake[new] += 1
    _place_antenna(state, book, place, antenna)
    focus(book, place)
    for each in range(book.count):
        noise = book.per_nat / book.noise_price[each]
        trial.variance[book.antenna[each]] = noise + state.gap * book.signal[each]


@on_demand
def _replace(
    state: State, place: int, shut: int, opened: int, most_w: float, blur_w: float
) -> bool:
    """Exchange an antenna for the best of some others, at stations that are awake or `opened`."""
    book = state.draft
    first = state.work.prices.first
    count = 0
    user = focus(book, place)
    for station in state.stations[user]:
        if station >= 0 and station != shut and (state.awake[station] or station == opened):
            for antenna in range(first[station], first[station + 1]):
                state.options[count] = antenna
                count += state.usable[antenna] and not state.trial.fed[antenna]
    best = -1
    lowest = most_w
    for drawn in range(min(count, _SAMPLED)):
        at = drawn + below(state.random, count - drawn)
        antenna = state.options[at]
        state.options[at] = state.options[drawn]
        bonus_w = allowance(state.random, blur_w) if blur_w else 0.0
        change_w = estimate_w(state, book, place, antenna, lowest + bonus_w) - bonus_w
        if change_w < lowest:
            best = antenna
            lowest = change_w
    if best >= 0:
        exchange(state, book, place, best)
    return best >= 0


@on_demand
def _sleeping(state: State, user: int) -> int:
    """One of the user's sleeping stations, a strong one more likely, or -1."""
    chosen = -1
    odds = 1.0
    summed = 0.0
    for station in state.stations[user]:
        if station >= 0 and not state.awake[station]:
            odds *= _WEAKER
            summed += odds
            if uniform(state.random) * summed < odds:
                chosen = station
    return chosen


@on_demand
def move_arrays(state: State, temperature_w: float, whole: bool) -> None:
    """Exchange one antenna, or with `whole` close, swap or open a station."""
    if not state.book.inverted:
        invert(state, state.book)
    book = state.draft
    owner = state.work.antennas.station
    duplicate(state.book, book)
    clear(state.awake)
    for place in range(book.count):
        state.awake[owner[book.antenna[place]]] += 1
    kind = uniform(state.random)
    start = below(state.random, book.count)
    state.exchanged = 1
    if not whole:
        _replace(state, start, -1, -1, math.inf, 4 * temperature_w)
        return
    shut = owner[book.antenna[start]] if kind < _SWAP else -1
    opened = _sleeping(state, focus(book, start)) if kind > _CLOSE else -1
    for step in range(book.count):
        place = (start + step) % book.count
        leaving = owner[book.antenna[place]] == shut
        if leaving and not _replace(state, place, shut, opened, math.inf, temperature_w):
            opened = _sleeping(state, focus(book, place))
            _replace(state, place, shut, opened, math.inf, temperature_w)
    if shut < 0 and opened >= 0:
        _replace(state, start, owner[book.antenna[start]], opened, math.inf, temperature_w)
    for step in range(book.count):
        _replace(state, (start + step) % book.count, shut, opened, -0.1 * temperature_w, 0.0)
