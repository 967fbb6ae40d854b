import dataclasses

import h5py
import numpy as np
import pytest

from cranopt import Network, Plan, Status
from cranopt._base.stop import Stop
from cranopt.mm.trace import Trace
from cranopt.model.statistics import MeanGains, SampleMoments
from cranopt.solver.plan import Slopes


@pytest.fixture
def channel():
    rng = np.random.default_rng(0)
    return 1e-6 * (rng.normal(size=(3, 4)) + 1j * rng.normal(size=(3, 4)))


def _network(users=2, antennas=(1, 2), receivers=None):
    stations, columns = len(antennas), sum(antennas)
    shape = (users, columns) if receivers is None else (users, receivers, columns)
    count = np.arange(1, np.prod(shape) + 1).reshape(shape)
    return Network(
        count * (1 - 0.5j) / 1024,
        antennas,
        noise_w=np.arange(1, users + 1) * 1e-11,
        max_power_w=np.arange(1, stations + 1),
        bandwidth_hz=5e6,
        candidates=np.tri(stations, users, dtype=bool).T,
        snr_gap_db=1.5,
        quantizer_gap_db=2.5,
        backhaul_limit_mbps=[np.inf, 80, 90][:stations],
        combiners=None if receivers is None else np.full((users, receivers), 1j),
        station_positions_m=np.arange(2 * stations).reshape(-1, 2),
        user_positions_m=-np.arange(2 * users).reshape(-1, 2),
        station_cells=range(stations),
        user_cells=[0] * users,
        station_names=["Zürich 塔 📡 ", "=1+1", "c"][:stations],
        user_names=["", "007", "c"][:users],
        station_types=["macro", "pico", "femto"][:stations],
    )


def _fading_network(kind, users=2, antennas=(3, 4), receivers=None):
    """With "error", "gains" or "samples". The numbers are exact, so saved samples match them."""
    base = _network(users, antennas, receivers)
    gain = np.arange(1, base.candidates.size + 1).reshape(base.candidates.shape) / 2**30
    if kind == "error":
        return base.replace(error_variance=base.channel.real / 64, mean_gain=gain)
    if kind == "gains":
        known = MeanGains(gain, 2, np.arange(1, users + 1) % 2, 0.5, 40, "zf")
    else:
        count = np.arange(1, users * gain.size + 1).reshape(users, *gain.shape)
        known = SampleMoments(count * (1 + 0.5j) / 2**15, count / 2**35, 0.875)
    return base.replace(channel=None, statistics=known)


def _banded_network(subbands, *size):
    """Every array differs from one subband to the next."""
    base, steps = _fading_network("error", *size), np.arange(1, subbands + 1)
    arrays = {name: getattr(base, name) for name in ("channel", "error_variance", "combiners")}
    changes = {name: a[..., None] * steps for name, a in arrays.items() if a is not None}
    return base.replace(subbands=subbands, **changes)


def _plan(network, found=True):
    """Made-up figures: files keep what they are given."""
    users, stations, columns = network.users, network.stations, int(network.ports.sum())
    band = (network.subbands,) if network.subbands else ()
    common = {"network": network, "target_mbps": np.arange(users) + 10.0, "method": "mm"}
    common |= {"strategy": "compression", "backend": "duality", "majorizer": "log"}
    if not found:
        return Plan(
            status=Status.INFEASIBLE,
            stop_reason=Stop.INFEASIBLE,
            message="γ is out of reach",
            trace=Trace(np.zeros(0), np.zeros(0, np.int64), Stop.INFEASIBLE, "no step"),
            blamed_users=(users - 1, 0),
            blamed_stations=(0,),
            feasible_scale=0.25,
            **common,
        )
    return Plan(
        status=Status.FEASIBLE,
        stop_reason=Stop.CONVERGED,
        versions={"cranopt": "0.1.0", "odd name-é": "1"},
        trace=Trace(np.array([3.5]), np.array([stations]), Stop.ITERATION_LIMIT),
        beamformers=_counting(columns, users, *band) * (1 + 2j),
        quantization_w=_counting(columns, *band) / 8,
        combiners=network.combiners,
        total_power_w=10.5,
        costs_w={"sleep": 1.0, "activation": 2.0, "load": 7.5, "backhaul": 0.0},
        sleep_power_w=1.0,
        activation_power_w=2.0,
        load_power_w=7.5,
        backhaul_power_w=0.0,
        all_awake_power_w=12.0,
        transmit_w=np.arange(stations) / 4,
        sinr=np.full(users, 100.0),
        rates_mbps=np.arange(users) + 10.5,
        subband_rates_mbps=_counting(users, *band) / 4 if band else None,
        backhaul_mbps=np.arange(stations) + 0.5,
        active=np.ones(stations, bool),
        clusters=network.candidates.copy(),
        overloaded=np.zeros(stations, bool),
        rejected_users=(0,),
        **common,
    )


def _counting(*shape):
    return np.arange(np.prod(shape)).reshape(shape)


def _assert_same(got, wanted, name=""):
    assert type(got) is type(wanted), name
    if dataclasses.is_dataclass(wanted):
        for field in dataclasses.fields(wanted):
            _assert_same(getattr(got, field.name), getattr(wanted, field.name), field.name)
    elif isinstance(wanted, Slopes):
        for own, other in zip(got.values, wanted.values, strict=True):
            _assert_same(own, other, name)
    elif isinstance(wanted, np.ndarray):
        np.testing.assert_array_equal(got, wanted, name, strict=True)
    else:
        assert repr(got) == repr(wanted), name


def _save_v73(path, variables):
    """MATLAB's HDF5 layout: a text block first, axes reversed, and a class on each dataset."""

    def put(group, name, value):
        if isinstance(value, dict):
            node, kind = group.create_group(name), "struct"
            for key, item in value.items():
                put(node, key, item)
        elif isinstance(value, str):
            units = np.frombuffer(value.encode("utf-16-le"), "<u2")[:, None]
            node, kind = group.create_dataset(name, data=units if value else [0, 0]), "char"
            if not value:
                node.attrs["MATLAB_empty"] = 1
        elif isinstance(value, list):
            store = file.require_group("#refs#")
            links = [[put(store, str(len(store)), item).ref] for item in value]
            node, kind = group.create_dataset(name, data=links, dtype=h5py.ref_dtype), "cell"
        else:
            data = np.atleast_2d(value)
            kind = "logical" if data.dtype == bool else "double"
            if np.iscomplexobj(data):
                data = np.rec.fromarrays([data.real, data.imag], names="real,imag")
            data = data.astype("u1") if kind == "logical" else data
            node = group.create_dataset(name, data=data.T, compression="gzip")
        node.attrs["MATLAB_class"] = np.bytes_(kind)
        return node

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            put(file, name, value)
    with open(path, "r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


@pytest.fixture
def make_network():
    return _network


@pytest.fixture
def make_fading_network():
    return _fading_network


@pytest.fixture
def make_banded_network():
    return _banded_network


@pytest.fixture
def make_plan():
    return _plan


@pytest.fixture
def assert_same():
    return _assert_same


@pytest.fixture
def save_v73():
    return _save_v73
