import dataclasses
import functools
import importlib
import math
import sys
from pathlib import Path
from types import ModuleType

import networkx as nx
import numpy as np
import pytest

import cranopt
from cranopt.files.saved.digests.fingerprint import Fingerprinter

# Each defines `value` from the number N.
SOURCES = [
    "value = lambda w: N * w",
    "gain = N\nvalue = lambda w: gain * w",
    "def inner(w): return N * w\nvalue = lambda w: [inner(x) for x in w]",
    "value = (lambda gain: lambda w: gain * w)(N)",
    "value = lambda w, *, gain=N: gain * w",
    "import functools\nvalue = functools.partial(pow, N)",
    "import functools\nvalue = functools.cache(lambda w: N * w)",
    "import numpy as np\nT = np.arange(5000.)\nT[2500] = N\nvalue = lambda w: np.interp(w, T, T)",
    "import numpy as np\nvalue = [np.sqrt, np.log1p][N - 2]",
    "import scipy.interpolate as i\nvalue = i.PchipInterpolator([0, 1], [0, N])",
    "import pandas as pd\nT = pd.DataFrame({'a': [N], 'b': ['x']})\nvalue = lambda: T",
    "class A:\n    gain = N\n    def f(self, w): return self.gain * w\nvalue = A().f",
    "class A:\n    @property\n    def f(self): return N\nvalue = A()",
    "class A:\n    @staticmethod\n    def f(): return N\nclass B(A): pass\nvalue = B()",
    "import dataclasses as d\n@d.dataclass\nclass A:\n    gain: object\nvalue = A(N)",
    "import enum\nclass A(enum.Enum):\n    X = N\nvalue = A.X",
    "def value(n): return value(n - 1) if n else N",
    "value = lambda x: x in {'a', 'b', N}",
    "import cranopt\nvalue = cranopt.power.doherty_amplifier(ways=N)",
    "import cranopt\nvalue = cranopt.scenarios.hexagonal(seed=N)",
    "import cranopt\nvalue = cranopt.scenarios.hexagonal().replace(error_variance=N)",
    "import cranopt\nvalue = cranopt.scenarios.hexagonal(mean_gains=True, coherence_length=N00)",
]


def digest(source, number, file="a.py"):
    space = {"__name__": "__main__"}
    exec(compile(source.replace("N", str(number)), file, "exec"), space)
    return Fingerprinter()(space["value"])


@pytest.mark.parametrize("source", SOURCES)
def test_meaning_counts_and_place_does_not(source):
    assert digest(source, 2) == digest("# a comment\n\n" + source, 2, "moved.py")
    assert digest(source, 2) != digest(source, 3)


def test_a_users_own_module_counts_by_what_is_read(tmp_path, monkeypatch):
    (tmp_path / "my_gains.py").write_text("gain = 2\nunused = 1\n")
    monkeypatch.syspath_prepend(tmp_path)
    module = importlib.import_module("my_gains")
    source = "import my_gains\nvalue = lambda w: my_gains.gain * w"
    try:
        before = digest(source, 0)
        module.unused = 5
        assert digest(source, 0) == before
        module.gain = 5
        assert digest(source, 0) != before
    finally:
        del sys.modules["my_gains"]


# Computed by the code of the first release, whose studies hold such digests. Never rewrite them.
NAMES = {
    "CranoptError": "c74c2ae5187e",
    "InputError": "99c0d4af5672",
    "Network": "cd2febd14494",
    "Plan": "76e2f3d32909",
    "PowerModel": "5443fe242b5c",
    "Problem": "f7976902bc71",
    "Progress": "3583a6d0d0a9",
    "Status": "f96a118c80c7",
    "UnavailableError": "989eecbe53fe",
    "compare": "c33b54f7214e",
    "formulate": "b4b3c6ad782c",
    "load_network": "cfca594e61da",
    "load_plan": "1c6d7c23fd32",
    "max_rate": "835e9ae43782",
    "most_efficient": "9f27be3832c6",
    "save_network": "06c0364d6b4c",
    "save_plan": "2ab0e6107510",
    "save_tables": "161a34e4c59d",
    "solve": "0de880ae85c9",
    "power.PowerModel": "5443fe242b5c",
    "power.Station": "781bb893c1b1",
    "power.Backhaul": "014b734c896f",
    "power.Curve": "e4bd53d7c8d2",
    "power.Linear": "f08af7534672",
    "power.Step": "53ab5a3e0968",
    "power.PowerLaw": "e43f2ce94255",
    "power.PiecewiseLinear": "81c5691144a5",
    "power.earth": "2f492193b25c",
    "power.square_root_amplifier": "b0977d5ced59",
    "power.doherty_amplifier": "b3bc17d9263c",
    "power.optical_link": "47355d33b0a9",
    "power.fixed_plus_per_bit_link": "d4cb5c3d81cd",
    "power.backhaul_tree": "f3d025a22959",
    "strategies.Strategy": "ab372b5ba840",
    "strategies.data_sharing": "0739bacf50c3",
    "strategies.compression": "521132ab4bcf",
    "strategies.single_bs": "37c636dc78ca",
    "strategies.per_cell_comp": "4bf26c29ed20",
    "mm.minimize": "fb7694f564ca",
    "mm.Iteration": "6411a7ea33c0",
    "mm.Trace": "06e2ee800e5e",
    "mm.Stop": "71e50d44bb09",
    "majorizers.Majorizer": "662f690e5c2f",
    "majorizers.Concave": "fb0585e029b5",
    "majorizers.Log": "c620fb810e84",
    "majorizers.Exp": "9348125c2092",
    "majorizers.Gaussian": "7d699df1a611",
    "majorizers.Arctan": "f2bcc21d9ab5",
    "majorizers.Lp": "9fd4403c4bd9",
    "backends.Backend": "5f537aa85778",
    "backends.Solution": "67aca6fbeeb9",
    "backends.DualityBackend": "d94d490b0312",
    "backends.CvxpyBackend": "f4e43b2de0c3",
    "backends.MosekBackend": "2633e6845c32",
    "backends.PyomoBackend": "248ad264e573",
    "ir.Problem": "f7976902bc71",
    "ir.Constraints": "378d67cc77d0",
    "ir.Subproblem": "891ea0f7d921",
    "ir.Point": "ed0986040630",
    "testing.check_majorizer": "568c92c8f000",
    "testing.check_power_model": "6dbb6a17ad0b",
    "testing.check_backend": "e6f20a1e11ad",
    "testing.networks": "46c83438a5f2",
    "testing.points": "72a30c71af90",
    "export.pyomo_model": "ab1e5635c97d",
    "scenarios.hexagonal": "c4d4dedfbc77",
    "scenarios.sites": "9ddf96871296",
    "converters.from_sionna": "429257b0341b",
    "converters.from_deepmimo": "97432fd96cc1",
    "converters.from_quadriga": "237b64fca7d0",
    "studies.run": "f7f8d03ceb1d",
    "studies.paper": "e81f2046ed08",
    "studies.load": "4ad8033ed12e",
    "plots.plan_map": "b42da3be89f0",
    "plots.power_breakdown": "1c3ee814b08b",
    "plots.convergence": "e92791d42dd9",
    "plots.sweep": "b898367062ee",
    "units.db_to_ratio": "73c186e39b54",
    "units.ratio_to_db": "7660960bb477",
    "units.dbm_to_w": "d7c76cba0d3b",
    "units.w_to_dbm": "ae67f77e1344",
    "units.noise_w": "14ad27e4447b",
}
INSTANCES = {
    "backends.DualityBackend()": "3df134ce40c1",
    "backends.CvxpyBackend()": "7ec6712e720b",
    'backends.CvxpyBackend("clarabel", {"max_iter": 50})': "0332c4278299",
    'backends.MosekBackend(options={"numThreads": 1})': "1ca0dd68dae7",
    "backends.PyomoBackend()": "230a3213b2e4",
    'backends.Solution("failed", message="no")': "e2a8eace1dd6",
    "ir.Point(np.ones(2, complex))": "515e290a1fa7",
    "majorizers.Log()": "527be3f03648",
    "majorizers.Exp(link_tau_w=1e-4)": "8e4597afeff4",
    "majorizers.Gaussian()": "af17cc2cc91c",
    "majorizers.Arctan()": "9d7460a83aeb",
    "majorizers.Lp(p=0.5)": "0234f17c16e8",
    "PowerModel()": "6d15154b1092",
    'PowerModel([power.earth("pico"), power.Station()], power.Backhaul())': "040f55e3f02b",
    "power.square_root_amplifier(4, 0.5)": "8a0aed34740d",
    "power.doherty_amplifier()": "6a0f05c6e3c0",
    "power.optical_link()": "6b1cda651db3",
    "power.fixed_plus_per_bit_link(7, 0.1)": "8d8005654e45",
    "power.PiecewiseLinear([0, 1], [0, 3])": "32aa23ec6e04",
    "power.Station(load=math.sqrt)": "2adca845b10e",
    'power.backhaul_tree(nx.Graph([("c", 0, {"active_w": 5})]), "c")': "b1284597681a",
    "Network([[1, 2j]], noise_w=0.5)": "6fbf6f3e66c0",
    'Network([[1, 2j]], 2, noise_w=1, backhaul_limit_mbps=50, user_names=["a"])': "4dc2677c9cdc",
    "Network([[1, 2j]], noise_w=0.5).with_strongest": "8e45e7cdacf3",
    "Network.replace": "2430dfb0aee3",
    "functools.partial(scenarios.hexagonal, rings=1)": "99791a391048",
    "[Status.OPTIMAL, mm.Stop.BUDGET]": "f30b07c05346",
    "[backends, converters, ir, majorizers, mm]": "248a51d2a8a3",
    "[power, scenarios, strategies, units]": "11ddbe34d6af",
    'load_plan(SAMPLES / "plan-v1.npz")': "6fbc51dbc468",
    "ir.Constraints([[1j]], [1], [0], [[True]], [2])": "9f39ba7ca490",
}
# The same for the second release.
NAMES |= {
    "Day": "3e78e1d46add",
    "FadingRates": "5ad81e19cf18",
    "Traffic": "6a6d0ae9290b",
    "day": "3bf8b28a9eb4",
    "evaluate": "216f4e697d23",
    "fade": "a566d0b5bdca",
    "load_traffic": "072d70f13eed",
    "save_day": "595eb348f738",
    "ir.Cap": "5c427b5974f8",
    "ir.Quantity": "857368dc3f4c",
    "ir.Cost": "9d64f33bc172",
    "ir.cost": "31dfc7e49593",
    "ir.maximum": "580b83a9b13f",
    "ir.Evaluation": "ed9903284b28",
    "ir.Moments": "0d3b6636eefc",
    "ir.PowerCaps": "c2b46dba31ab",
    "majorizers.Scaled": "111c7cf5877d",
    "oran.power_model": "97a9edeba032",
    "plots.day": "c26fe9de5f2b",
    "plots.fading_rates": "29dee55ce140",
    "plots.subband_rates": "d4a379611e01",
    "power.tr38864": "b93df8ddec13",
    "strategies.hybrid": "bcb0d571efc8",
    "strategies.multivariate_compression": "94705c7959e8",
    "testing.check_cost": "599a275b18d1",
}
INSTANCES |= {
    "oran.power_model()": "226759ead688",
    "oran.power_model(7.2)": "8a1a6f073b94",
    "Traffic([0, 12], [0.5, 1])": "29a5609c6965",
    "Network.from_gains([[1.0, 2.0]], antennas=4, noise_w=1)": "dc2d432333a5",
    "Network([[[1, 2j]]], noise_w=0.5)": "3e083e328755",
    "majorizers.Scaled(majorizers.Log(), 2)": "a188d8f10422",
    'load_plan(SAMPLES / "plan-v2.npz")': "95bdf0e05e95",
}
# Bytecode differs between versions of Python, and these are for 3.11.
USERS_CODE = {
    """
from cranopt.strategies import data_sharing
def value(network, rates, power):
    return data_sharing(network.with_strongest(3), rates, power)
""": "91207d94f893",
    """
import cranopt
from cranopt import formulate, strategies
value = lambda *given: (formulate, strategies.compression, cranopt.strategies.single_bs)
""": "16eac53788cc",
    """
from cranopt.backends import CvxpyBackend, DualityBackend, Solution
FAILED = Solution("failed")
class Mine(DualityBackend):
    def prepare(self, constraints):
        return CvxpyBackend().prepare(constraints) or FAILED
value = Mine()
""": "b8a1b23f2a9e",
    """
from dataclasses import dataclass
from cranopt.majorizers import Log
@dataclass(frozen=True, kw_only=True)
class Mine(Log):
    gain: float = 2
value = Mine()
""": "56f850487b37",
}


def public(path):
    module, _, name = f"cranopt.{path}".rpartition(".")
    return getattr(importlib.import_module(module), name)


def evaluated(expression):
    space = {name: getattr(cranopt, name) for name in cranopt.__all__}
    space |= {"functools": functools, "math": math, "np": np, "nx": nx}
    return eval(expression, space | {"SAMPLES": Path(__file__).parents[1] / "samples"})


def defined(source):
    space = {"__name__": "__main__"}
    exec(source, space)
    return space["value"]


def short(value):
    return Fingerprinter()(value)[:12]


@pytest.fixture(params=["in place", "moved"])
def layout(request, monkeypatch):
    if request.param == "moved":
        move_everything(monkeypatch)


def move_everything(monkeypatch):
    tree = evaluated("power.backhaul_tree(nx.Graph([('c', 0, {'active_w': 5})]), 'c')")
    power = cranopt.power
    stations = power.doherty_amplifier(), power.optical_link(), power.Station(load=math.sqrt)
    inner = [tree, tree.hops[0], *(station.load for station in stations)]
    monkeypatch.setitem(sys.modules, "cranopt.elsewhere", ModuleType("cranopt.elsewhere"))
    paths = NAMES.keys() - {"plots.day"}  # one module cannot hold it and its namesake
    for value in [*map(public, paths), *map(type, inner), cranopt.Network.replace]:
        monkeypatch.setattr(value, "__module__", "cranopt.elsewhere")


def test_public_names_keep_the_digests_of_their_release(layout):
    assert {path: short(public(path)) for path in NAMES} == NAMES


def test_instances_keep_the_digests_of_their_release(layout):
    assert {source: short(evaluated(source)) for source in INSTANCES} == INSTANCES


@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="the digests are of 3.11's bytecode")
@pytest.mark.parametrize("source", USERS_CODE, ids=range(len(USERS_CODE)))
def test_a_users_code_keeps_the_digest_of_the_first_release(source):
    assert short(defined(source)) == USERS_CODE[source]


@pytest.mark.parametrize("source", USERS_CODE, ids=range(len(USERS_CODE)))
def test_a_users_code_does_not_see_our_names_move(source, monkeypatch):
    before = short(defined(source))
    move_everything(monkeypatch)
    assert short(defined(source)) == before


@pytest.mark.parametrize("module", ["cranopt.units", "numpy"])
def test_a_namesake_does_not_pass_for_a_public_name(module):
    assert short(type("Network", (), {"__module__": module})) != NAMES["Network"]


@pytest.mark.parametrize(
    ("path", "default", "other"),
    [
        ("backends.DualityBackend", {"default": None}, 0),
        ("majorizers.Log", {"default": 1.5}, 2.5),
        ("PowerModel", {"default_factory": list}, [1]),
    ],
)
def test_a_field_added_later_counts_only_when_it_is_set(path, default, other, monkeypatch):
    old, (module, _, name) = public(path), f"cranopt.{path}".rpartition(".")
    fields = [(f.name, f.type, f.default) for f in dataclasses.fields(old)]
    added = "added", object, dataclasses.field(**default)
    grown = dataclasses.make_dataclass(name, [*fields, added])
    grown.__module__ = old.__module__
    monkeypatch.setattr(importlib.import_module(module), name, grown)
    assert short(grown()) == INSTANCES[f"{path}()"] != short(grown(added=other))


def test_a_stations_chains_count_unless_its_watts_imply_them():
    report = cranopt.power.tr38864(1, 2.0, chains=64)
    released, other = (dataclasses.replace(report, chains=count) for count in (None, 32))
    assert short(released) == short(report) != short(other)


def test_every_field_of_a_tuple_counts_when_it_is_set():
    solution = cranopt.backends.Solution("failed")
    changed = (solution._replace(**{name: "x"}) for name in solution._fields)
    assert len({short(solution), *map(short, changed)}) == 1 + len(solution._fields)
