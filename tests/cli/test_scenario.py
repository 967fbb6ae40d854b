import inspect
from pathlib import Path

import numpy as np
import pytest

from cranopt import load_network, scenarios
from cranopt.cli import main

PILOTS = {"pilots": 3, "pilot_power_w": 0.5, "coherence_length": 50, "precoder": "zf"}


@pytest.fixture(autouse=True)
def lists(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("sites.csv").write_text("Name;X;Y;Type;Antennas\nNorth;0;500;macro;4\nSouth;0;0;pico;\n")
    Path("users.csv").write_text("x,y\n" + "".join(f"{10 * row},7\n" for row in range(1, 10)))
    Path("degrees.csv").write_text("lat,lon\n48.1,11.5\n")


def scenario(line):
    return main(["scenario", *line.split()])


CELL_FREE = "angular_spread_deg", "nonnegative"


def test_correlation_and_signs_are_flags():
    flags = "--rings 0 --antennas 4 --mean-gains --angular-spread-deg 15 --nonnegative"
    assert scenario(f"hexagonal {flags} --precoder mmse -o n.npz") == 0
    network = load_network("n.npz")
    assert network.nonnegative and "mmse, 2 pilots, correlated" in repr(network)


def test_every_parameter_of_hexagonal_is_a_flag():
    defaults = {n: p.default for n, p in inspect.signature(scenarios.hexagonal).parameters.items()}
    changed = {name: value + 1 for name, value in defaults.items() if type(value) in (int, float)}
    changed |= {"channel_error_db": -10, "subbands": 2, "delay_spread_s": 0}
    assert defaults.keys() - changed.keys() == {"fading", "mean_gains", *PILOTS, *CELL_FREE}
    flags = " ".join(f"--{name.replace('_', '-')} {value}" for name, value in changed.items())
    assert scenario(f"hexagonal {flags} --no-fading -o n.npz --rate 5") == 0
    saved, wanted = np.load("n.npz"), scenarios.hexagonal(**changed, fading=False)
    for name in ("channel", "noise_w", "max_power_w", "candidates", "snr_gap_db", "error_variance"):
        np.testing.assert_array_equal(saved[name], getattr(wanted, name))
    assert set(saved["rate_mbps"]) == {5}


def test_the_delay_spread_is_a_flag():
    assert scenario("sites sites.csv --users 2 --subbands 3 --delay-spread-s 300e-9 -o n.npz") == 0
    network = load_network("n.npz")
    assert network.subbands == 3 and np.diff(network.channel).all()


def test_the_pilot_settings_are_flags(capsys):
    flags = " ".join(f"--{name.replace('_', '-')} {value}" for name, value in PILOTS.items())
    assert scenario(f"hexagonal --mean-gains --antennas 8 {flags} -o n.mat") == 0
    assert "224 transmit antennas, from mean gains (zf, 3 pilots)" in capsys.readouterr().out
    wanted = scenarios.hexagonal(mean_gains=True, antennas=8, **PILOTS)
    np.testing.assert_array_equal(load_network("n.mat").channel, wanted.channel)
    assert load_network("n.mat").data_bandwidth_hz == pytest.approx(9.4e6)
    assert scenario("sites sites.csv --users 3 --mean-gains --pilots 1,0,1 -o n.npz") == 0
    assert load_network("n.npz").statistics.pilot_index.tolist() == [1, 0, 1]


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("sites sites.csv --users 3", {"one draw of fading only", "--mean-gains"}),
        ("sites sites.csv --users 3 --mean-gains", set()),
        ("hexagonal --mean-gains", {"--antennas"}),
        ("hexagonal", set()),
    ],
)
def test_caveats(line, said, capsys):
    assert scenario(f"{line} -o n.npz") == 0
    err = capsys.readouterr().err
    assert {
        w for w in ("one draw of fading only", "--mean-gains", "--antennas") if w in err
    } == said


def test_defaults_are_those_of_the_function(capsys):
    assert scenario("hexagonal --cluster-size all -o n.mat") == 0
    assert "14 users, 28 stations" in capsys.readouterr().out
    np.testing.assert_array_equal(load_network("n.mat").channel, scenarios.hexagonal().channel)
    assert load_network("n.mat").candidates.all()


def test_sites_with_a_sample_of_the_users(capsys):
    assert scenario("sites sites.csv --users users.csv --sample-users 4 --antennas 2 -o n.npz") == 0
    assert "2 sites in metres, from the columns X, Y, Name" in capsys.readouterr().err
    network = load_network("n.npz")
    assert (network.station_names, network.station_types) == (("North", "South"), ("macro", "pico"))
    assert (network.antennas.tolist(), len(set(network.user_names))) == ([4, 2], 4)
    assert network.user_names == tuple(f"row {x / 10:g}" for x in network.user_positions_m[:, 0])


def test_sites_take_limits_and_name_the_columns_left_over(capsys):
    Path("s.csv").write_text("x;y;n_ant;max_power_w;height_m\n0;0;2;6,3;25\n90;0;1;40;30\n")
    assert scenario("sites s.csv --users 1 -o n.npz") == 0
    out, err = capsys.readouterr()
    assert "1 user, 2 stations, 3 transmit" in out and "not used: height_m" in err
    assert load_network("n.npz").max_power_w.tolist() == [6.3, 40]
    assert scenario("sites s.csv --users 1 --max-power-w 5 -o n.npz") == 0
    assert load_network("n.npz").max_power_w.tolist() == [5, 5]
    Path("s.csv").write_text("x,y,max_power_w\n0,0,20\n90,0,\n")
    assert scenario("sites s.csv --users 1 -o n.npz") == 2
    assert "line 3: the power limit" in capsys.readouterr().err


def test_sites_with_random_users():
    assert scenario("sites degrees.csv --users 5 --path-loss pico -o n.npz") == 0
    assert load_network("n.npz").users == 5


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("hexagonal -o n.txt", ".npz or .mat"),
        ("hexagonal -o n.npz --rings -1", "rings is -1"),
        ("hexagonal -o n.npz --rate 1,2", "one per user"),
        ("hexagonal -o n.npz --pilots 3", "add --mean-gains"),
        ("hexagonal -o n.npz --channel-error-db 10", "negative, like -10"),
        ("sites absent.csv --users 3 -o n.npz", "cannot read absent.csv"),
        ("sites sites.csv --users degrees.csv -o n.npz", "in degrees and the other in metres"),
        ("sites sites.csv --users users.csv --sample-users 10 -o n.npz", "from 1 to 9"),
        ("sites sites.csv --users 3 --sample-users 2 -o n.npz", "picks from a list"),
    ],
)
def test_bad_input_exits_with_2_and_writes_nothing(line, message, capsys):
    assert scenario(line) == 2
    assert message in capsys.readouterr().err
    assert not list(Path().glob("n.*"))
