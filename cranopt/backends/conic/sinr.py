"""The users' SINR cones, with rows only for what each hears."""

import numpy as np
from scipy import sparse

from cranopt._base.arrays import Floats, Ints
from cranopt.backends.conic.hearing import Hearing
from cranopt.backends.conic.program import Rows


def add_sinr_cones(
    rows: Rows, hearing: Hearing, targets: Floats, interference: Floats, columns: Ints
) -> Ints:
    """Re(mₖₖ·wₖ)/√γₖ ≥ ‖(1, mₖⱼ·wⱼ for j ≠ k, √v w, √gain q, √v t)‖, in units of √interference.

    `columns` are those of Re w, Im w, q and the pools' norms t. Returns the rows left for the 1.
    """
    users, entries = hearing.means.shape
    roots = np.sqrt(interference)
    hearer = hearing.means.row.astype(np.int64)
    entry = hearing.means.col
    count = hearing.unknowns.beams
    beam = hearing.unknowns.beam[entry]
    channel = hearing.means.data / roots[hearer]
    other = beam != hearer
    pairs, pair = np.unique((hearer * count + beam)[other], return_inverse=True)
    # What adds in power takes one row for each real variable.
    parts = [hearing.variances, hearing.variances, hearing.noise, hearing.pool_variances]
    spill = sparse.hstack(parts, format="csr").tocoo()

    # Each cone has its head, the 1, two rows for each other beam, and then those.
    beams, spills = (np.bincount(each, minlength=users) for each in (pairs // count, spill.row))
    heads = rows.open(2 + 2 * beams + spills)
    at = heads[hearer]
    at[other] += 2 + 2 * _ranks(beams)[pair]
    channel = np.where(other, channel, channel / np.sqrt(targets[hearer]))
    real = columns[entry]
    imag = columns[entries + entry]
    rows.put(at, real, channel.real)
    rows.put(at, imag, -channel.imag)
    rows.put(at[other] + 1, real[other], channel.imag[other])
    rows.put(at[other] + 1, imag[other], channel.real[other])
    at = (heads + 2 + 2 * beams)[spill.row] + _ranks(spills)
    rows.put(at, columns[spill.col], np.sqrt(spill.data) / roots[spill.row])
    return heads + 1


def _ranks(counts: Ints) -> Ints:
    """0, 1, … within each of consecutive runs of these lengths."""
    return np.asarray(np.arange(counts.sum()) - np.repeat(counts.cumsum() - counts, counts))
