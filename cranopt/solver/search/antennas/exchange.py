"""What feeding one antenna in place of another would cost, if the users heard the same as now.

The new antenna's channel is a mix t of the fed ones'. In exchange for antenna a it sends wₐ/tₐ,
and each other antenna i sends wᵢ − tᵢwₐ/tₐ. That gives every quantiser's rate with no solve. It
ignores who may serve whom, and that beams would adapt, so it only ranks the moves to try.
"""

import math

from cranopt._jit.bundles import Floats2
from cranopt._jit.compiling import inline, on_demand
from cranopt._jit.lanes import (
    WIDTH,
    abs2,
    complex_lanes,
    conj,
    element,
    imag,
    lane,
    load,
    load_complex,
    real,
    real_lanes,
    store,
    total,
)
from cranopt.backends.duality.lagrangian import noise_price
from cranopt.solver.search.antennas.state import Exchange, State

_RIDGE = 3e-3  # of an antenna's own gain, which keeps t small where several mixes would do


@inline
def _put(row: Floats2, index: int, value: complex) -> None:
    row[index >> 3, index & 7], row[index >> 3, WIDTH + (index & 7)] = value.real, value.imag


@inline
def _noise_price(state: State, antenna: int) -> float:
    return state.book.per_watt + noise_price(state.work.antennas, antenna, state.multiplier)


@on_demand
def _seat(state: State, book: Exchange, place: int, antenna: int) -> None:
    """Put an antenna in a place, with its channel weighed by the users' multipliers."""
    book.antenna[place], book.noise_price[place] = antenna, _noise_price(state, antenna)
    for user in range(len(book.root)):
        _put(
            book.channel[place], user, state.work.clusters.channel[antenna, user] * book.root[user]
        )


@on_demand
def record(state: State, book: Exchange) -> None:
    """Note the solution that the workspace holds, which is that of the trial."""
    work, count = state.work, 0
    for listener in range(len(state.multiplier)):
        state.multiplier[listener] = work.uplink.multiplier[listener]
    for antenna in range(len(state.trial.fed)):
        state.place[antenna] = count
        if state.trial.fed[antenna] and count < len(book.antenna):
            book.antenna[count] = antenna
            book.per_watt, book.per_nat = state.per_watt, work.antennas.log_weight[antenna]
        count += state.trial.fed[antenna]
    book.count = count if count <= len(book.antenna) else 0
    for user in range(len(book.root) if book.count else 0):
        book.root[user] = math.sqrt(state.multiplier[user])
        for chunk in range(book.beams.shape[1]):
            store(book.beams, (user, chunk), complex_lanes(0.0))
        scale, direction = (
            math.sqrt(work.uplink.interference[user]),
            work.beams.direction[user >> 3],
        )
        for slot in range(work.clusters.size[user]):
            value = complex(direction[slot, user & 7], direction[slot, WIDTH + (user & 7)])
            _put(book.beams[user], state.place[work.clusters.antenna[user, slot]], value * scale)
    book.inverted = 0


@on_demand
def invert(state: State, book: Exchange) -> None:
    """The map from a channel to its mix: (HᴴH + ridge)⁻¹Hᴴ, by Gauss and Jordan."""
    count, rows, chunks = book.count, state.rows, book.channel.shape[1]
    for place in range(len(book.noise_price)):
        book.noise_price[place] = 0.0
    for place in range(count):
        _seat(state, book, place, book.antenna[place])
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
            _put(rows[other], chunks * WIDTH + place, value.conjugate())
            _put(rows[place], chunks * WIDTH + other, value * (1 + _RIDGE * (other == place)))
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
            _put(book.inverse[user], place, element(rows[place], user))
    book.inverted = 1


@on_demand
def duplicate(source: Exchange, target: Exchange) -> None:
    chunks = (source.count + WIDTH - 1) // WIDTH
    target.count, target.per_watt, target.per_nat = source.count, source.per_watt, source.per_nat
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
        signal, overlap = real_lanes(0.0), complex_lanes(0.0)
        for user in range(len(book.root)):
            beam = load_complex(book.beams, (user, chunk))
            signal += abs2(beam)
            overlap += beam * element(book.beams[user], place).conjugate()
        store(book.signal, (chunk * WIDTH,), signal)
        store(book.overlap, (chunk,), overlap)
    served, most = 0, -1.0
    for user in range(len(book.root)):
        beam = element(book.beams[user], place)
        if beam.real**2 + beam.imag**2 > most:
            served, most = user, beam.real**2 + beam.imag**2
    return served


@on_demand
def estimate_w(state: State, book: Exchange, place: int, antenna: int) -> float:
    """What the exchange would add to the cost. It leaves the antenna's mix in `book.mix`."""
    chunks, channel = (book.count + WIDTH - 1) // WIDTH, state.work.clusters.channel[antenna]
    for chunk in range(chunks):
        mix = complex_lanes(0.0)
        for user in range(len(book.root)):
            mix += load_complex(book.inverse, (user, chunk)) * (channel[user] * book.root[user])
        store(book.mix, (chunk,), mix)
    own = element(book.mix, place)
    size, signal = own.real**2 + own.imag**2 + 1e-100, book.signal[place]
    per_signal, growth, more_w = state.gap / book.per_nat, real_lanes(1.0), real_lanes(0.0)
    for chunk in range(chunks):
        share = load_complex(book.mix, (chunk,)) * (own.conjugate() / size)
        more = abs2(share) * signal - real(conj(share) * load_complex(book.overlap, (chunk,))) * 2.0
        ratio = load(book.noise_price, (chunk * WIDTH,)) * per_signal
        before = load(book.signal, (chunk * WIDTH,)) * ratio + 1.0
        growth, more_w = growth * (before + more * ratio) / before, more_w + more
    product = 1.0 + signal / size * _noise_price(state, antenna) * per_signal
    for index in range(WIDTH):
        product *= lane(growth, index)
    # What the mix does not cancel of the new antenna's signal is interference.
    missed = 0.0
    for chunk in range(book.channel.shape[1] if book.count < len(book.root) else 0):
        for user in range(chunk * WIDTH, min((chunk + 1) * WIDTH, len(book.root))):
            _put(state.rows[0], user, channel[user] * book.root[user])
        for user in range(len(book.root), (chunk + 1) * WIDTH):
            _put(state.rows[0], user, 0j)
        rest = load_complex(state.rows, (0, chunk))
        for other in range(book.count):
            rest -= load_complex(book.channel, (other, chunk)) * element(book.mix, other)
        missed += total(abs2(rest))
    sent_w = total(more_w) + signal / size
    return float(book.per_nat * math.log(product) + book.per_watt * sent_w + missed * signal / size)


@on_demand
def exchange(state: State, book: Exchange, place: int, antenna: int) -> None:
    """Make the exchange in the book and in the trial."""
    estimate_w(state, book, place, antenna)
    own, trial = element(book.mix, place), state.trial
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
            _put(row, place, moved)
    old, new = (
        state.work.antennas.station[book.antenna[place]],
        state.work.antennas.station[antenna],
    )
    if not state.awake[new]:
        trial.power[new], trial.mbps[new] = trial.power[old], trial.mbps[old]
    trial.fed[book.antenna[place]], trial.fed[antenna] = False, True
    state.awake[old] -= 1
    state.awake[new] += 1
    _seat(state, book, place, antenna)
    focus(book, place)
    for each in range(book.count):
        noise = book.per_nat / book.noise_price[each]
        trial.variance[book.antenna[each]] = noise + state.gap * book.signal[each]
