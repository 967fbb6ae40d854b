import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal

from cranopt import InputError, Network
from cranopt.converters import from_deepmimo, from_quadriga, from_sionna


def draw(*shape):
    rng = np.random.default_rng(shape)
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


def test_sionna_gives_the_signal_that_its_own_sum_gives():
    h_freq, sent = draw(2, 3, 2, 4, 5, 6, 7), draw(4, 5)
    network = from_sionna(h_freq, batch=1, time=2, subcarrier=3, noise_w=1)
    assert network.antennas.tolist() == [5] * 4
    received = np.einsum("krla,la->kr", h_freq[1, ..., 2, 3], sent)
    assert_allclose(network.channel @ sent.ravel(), received)


def test_sionna_ray_tracer_pairs_of_tensors():
    class Tensor:
        def __init__(self, values):
            self.numpy = lambda: values

    cfr = draw(3, 1, 2, 2, 1, 1)
    for given in (cfr, Tensor(cfr), (Tensor(cfr.real), Tensor(cfr.imag))):
        assert_array_equal(from_sionna(given, noise_w=1).channel, cfr.reshape(3, 4))


class Torch:
    """Refuses NumPy as a PyTorch tensor does, until each of its `flags` has been resolved."""

    def __init__(self, values, *flags):
        self.values, self.flags = values, set(flags)

    def __getattr__(self, step):
        if step not in ("detach", "cpu", "resolve_conj", "resolve_neg"):
            raise AttributeError(step)
        return lambda: Torch(self.values, *self.flags - {step})

    def numpy(self, *_, **__):
        if self.flags:
            raise RuntimeError(f"Can't call numpy() on Tensor. Use {min(self.flags)}() instead.")
        return self.values

    __array__ = numpy


@pytest.mark.parametrize("flag", ["detach", "cpu", "resolve_conj", "resolve_neg"])
def test_torch_tensors_in_any_state(flag):
    cfr = draw(3, 1, 2, 2, 1, 1)
    flat = cfr.reshape(3, 4)
    for network in (
        from_sionna(Torch(cfr, flag), noise_w=1),
        from_sionna((Torch(cfr.real), Torch(cfr.imag, flag)), noise_w=1),
        from_deepmimo(Torch(flat.reshape(3, 1, 4, 1), flag), total_subcarriers=1, noise_w=1),
        Network(Torch(flat, flag), noise_w=1),
        Network([Torch(row, flag) for row in flat], noise_w=1),
    ):
        assert_array_equal(network.channel, flat)


def test_a_tensor_that_will_not_convert_is_refused_in_its_own_words():
    with pytest.raises(InputError, match=r"response does not convert .* to_dense"):
        from_sionna(Torch(draw(1, 1, 1, 1, 1, 1), "to_dense"), noise_w=1)


@pytest.mark.parametrize(
    ("axes", "told", "notices"),
    [(6, None, 1), (6, True, 1), (6, False, 0), (7, None, 0), (7, True, 1)],
)
def test_the_notice_of_normalised_delays(caplog, axes, told, notices):
    from_sionna(draw(*[1] * (axes - 6), 3, 1, 2, 2, 1, 1), normalize_delays=told, noise_w=1)
    assert caplog.text.count("erases the phases between stations") == notices
    assert ("cir() or taps()" in caplog.text) == (axes == 6 and told is None)


def test_impulse_responses_are_told_from_frequency_responses(caplog):
    paths = draw(3, 1, 2, 2, 4, 1) * 0.5 ** np.arange(4)[:, None]
    paths[0, :, 1, :, 2:] = 0
    delays = np.array([[0.0], [0.7], [1.2], [2.6]])  # in samples
    options = {"noise_w": 1, "normalize_delays": False, "time": 0, "subcarrier": 0}
    with pytest.raises(InputError, match="not a frequency response"):
        from_sionna(((paths.real, paths.imag), np.ones((3, 2, 4))), **options)
    for given in (paths, paths[None]):
        from_sionna(given, **options)
        assert "like the paths of cir()" in caplog.text
        caplog.clear()
    cfr = (paths * np.exp(-2j * np.pi * delays * np.arange(32) / 32)).sum(4, keepdims=True)
    from_sionna(cfr, **options)
    assert not caplog.text
    from_sionna((paths * np.sinc(np.arange(-6, 26) - delays)).sum(4, keepdims=True), **options)
    assert "as in taps()" in caplog.text


def test_normalised_links_and_blocked_users_are_reported(caplog):
    cfr = np.exp(1j * draw(3, 1, 2, 2, 1, 1).real)
    cfr[1] = 0
    from_sionna(cfr, noise_w=1)
    assert "path loss was normalised away" in caplog.text
    assert "starting with [1]" in caplog.text


def test_deepmimo_gives_back_the_power_of_a_path():
    powers = np.array([1e-9, 4e-10, 0, 9e-12])
    one = np.sqrt(powers / 512).astype("c8").reshape(4, 1, 1, 1).repeat(3, axis=3)
    options = {"total_subcarriers": 512, "subcarrier": 2, "noise_w": 1}
    network = from_deepmimo([one, 2j * one.repeat(2, axis=2)], users=[3, 0], **options)
    assert network.antennas.tolist() == [1, 2]
    assert_allclose(network.channel, np.outer(np.sqrt(powers[[3, 0]]), [1, 2j, 2j]), rtol=1e-6)
    moving = from_deepmimo(np.stack([0 * one, one], -1), time=1, **options)
    assert_allclose(abs(moving.channel[:, 0]) ** 2, powers, rtol=1e-6)


@pytest.mark.parametrize(("tail", "choice"), [((), {}), ((4,), {"subcarrier": 3})])
def test_quadriga_cells_without_their_trailing_axes(tmp_path, tail, choice):
    whole, cells = draw(3, 1, 5, *tail), np.empty((3, 2), object)
    for user in range(3):
        cells[user, 0], cells[user, 1] = whole[user, :, :1], whole[user, :, 1:]
    scipy.io.savemat(tmp_path / "fr.mat", {"fr": cells})
    network = from_quadriga(scipy.io.loadmat(tmp_path / "fr.mat")["fr"], noise_w=1, **choice)
    assert network.antennas.tolist() == [1, 4]
    assert_array_equal(network.channel, whole[:, 0, :, 3] if tail else whole[:, 0])


def test_quadriga_carrier_comes_before_snapshot():
    link = draw(2, 3, 4, 5)
    network = from_quadriga([[link]], subcarrier=1, time=4, noise_w=1)
    assert_array_equal(network.channel[0], link[:, :, 1, 4])


def converted(source, band, **options):
    """From (users, receive antennas, 2 stations, 3 antennas, subcarriers), as `source` holds it."""
    if source == "sionna":
        return from_sionna(band[:, :, :, :, None], noise_w=2, **options)
    if source == "deepmimo":
        stations = [band[::-1, :, station] / 8 for station in range(2)]
        return from_deepmimo(stations, total_subcarriers=64, users=[1, 0], noise_w=2, **options)
    return from_quadriga(np.moveaxis(band, 2, 1), noise_w=2, **options)


sources = pytest.mark.parametrize("source", ["sionna", "deepmimo", "quadriga"])


@sources
@pytest.mark.parametrize("receivers", [1, 2])
@pytest.mark.parametrize("chosen", [range(0, 8, 3), [5, 1], np.arange(6), slice(2, None)])
def test_several_subcarriers_become_subbands(source, receivers, chosen):
    band = draw(2, receivers, 2, 3, 8)
    network, wanted = converted(source, band, subcarrier=chosen), band.reshape(2, -1, 6, 8)
    wanted = wanted[..., chosen] if receivers > 1 else wanted[:, 0][..., chosen]
    assert_array_equal(network.channel, wanted, strict=True)
    assert (network.subbands, network.antennas.tolist()) == (wanted.shape[-1], [3, 3])
    assert network.noise_w.tolist() == [2, 2]


@sources
def test_one_subcarrier_is_flat_even_with_as_many_subbands_as_antennas(source):
    band = draw(2, 2, 2, 3, 8)
    for one in (np.array(3), [3]):
        assert converted(source, band, subcarrier=one).subbands is None
    network = converted(source, band, subcarrier=3, subbands=6)
    assert_array_equal(network.channel, band[..., [3] * 6].reshape(2, 2, 6, 6))


@sources
@pytest.mark.parametrize(
    ("chosen", "message"),
    [
        ([1, 2, 1], "subcarrier repeats 1"),
        ([], "subcarrier is empty"),
        (slice(3, 3), "subcarrier is empty"),
        ([0, 8], r"subcarrier\[1\] is 8; .* 0 to 7"),
        ([-1, 0], r"subcarrier\[0\] is -1"),
        ([0.5, 1], "whole number"),
        (range(10**15), r"subcarrier\[8\] is 8"),
        (slice(0, 64, 4), "run from 0 to 7"),
        (slice(0, 4, 0), "no step 0"),
        ([True] * 8, "not bool"),
        ([[0, 1], [2, 3]], "subcarrier has shape"),
    ],
)
def test_bad_subcarriers_are_refused(source, chosen, message):
    with pytest.raises(InputError, match=message):
        converted(source, draw(2, 1, 2, 3, 8), subcarrier=chosen)


def test_a_band_past_the_limits_is_refused_before_it_is_copied():
    vast = np.broadcast_to(1j, (4000, 1, 4000, 4, 1, 1000))
    for convert, given, options in (
        (from_sionna, vast, {}),
        (from_deepmimo, vast[:, :, :, 0, 0], {"total_subcarriers": 1024}),
        (from_quadriga, [[vast[0, :, :, 0, 0]]] * 4000, {}),
    ):
        with pytest.raises(InputError, match="past the limits"):
            convert(given, subcarrier=slice(None), noise_w=1, **options)


@pytest.mark.parametrize(
    ("convert", "given", "options", "message"),
    [
        (from_sionna, draw(2, 1, 2, 1, 1, 8), {}, "choose one with subcarrier="),
        (from_sionna, draw(2, 1, 2, 1, 1, 8), {"subcarrier": 8}, "from 0 to 7"),
        (from_sionna, draw(2, 2), {}, "7 axes"),
        (from_sionna, np.ones((2, 1, 1, 1, 1, 1, 1)), {}, "must be complex"),
        (from_sionna, (draw(1, 1, 1, 1, 3, 1), np.ones((1, 1, 3))), {}, "impulse response"),
        (from_deepmimo, [draw(2, 1, 1, 4)], {"total_subcarriers": 2}, "at most 2"),
        (from_deepmimo, [draw(2, 1, 1, 1)], {"total_subcarriers": 2, "users": [2]}, "users is 2"),
        (from_deepmimo, [draw(2, 1, 1, 1), draw(3, 1, 1, 1)], {"total_subcarriers": 2}, "same"),
        (from_quadriga, [[draw(1, 1, 2), draw(1, 1, 3)]], {"subcarrier": slice(None)}, "as many"),
        (from_quadriga, [[draw(1, 1, 2)], [draw(1, 1, 3)]], {"subcarrier": slice(None)}, "as many"),
        (from_quadriga, [[draw(1, 1, 2)]], {"subcarrier": [0, 1], "subbands": 3}, "gives 2"),
        (from_quadriga, [[draw(4)]], {}, "unsqueezed"),
        (from_quadriga, [[draw(1, 1)], [draw(1, 2)]], {}, r"links\[1\]\[0\]"),
        (from_quadriga, [[draw(1, 1)], []], {}, "a row per user"),
    ],
)
def test_refusals(convert, given, options, message):
    with pytest.raises(InputError, match=message):
        convert(given, noise_w=1, **options)
