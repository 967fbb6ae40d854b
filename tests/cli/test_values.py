import json

import numpy as np
import pytest

import cranopt

LOSS = np.array([[91.0, 117, 124], [120, 99, 113]])
GAIN = 10 ** (-LOSS / 10)


def test_path_losses_are_refused_and_then_planned_as_mean_gains(run):
    np.savetxt("a.csv", LOSS, delimiter=",")
    line = "solve a.csv --noise-w 1e-12 --rate 20 --method mm --json"
    status, _, said = run(line)
    assert status == 2 and "--values loss-db" in said
    status, out, _ = run(f"{line} --values loss-db --antennas 8 --precoder zf --pilots 3")
    network = cranopt.Network.from_gains(GAIN, 8, noise_w=1e-12, precoder="zf", pilots=3)
    wanted = cranopt.solve(network, 20, method="mm").total_power_w
    assert json.loads(out)["total_power_w"] == pytest.approx(wanted, rel=1e-9)


@pytest.mark.parametrize("command", ["solve", "compare"])
def test_infeasible_real_gains_may_be_powers(run, command):
    np.save("a.npy", GAIN)
    line = f"{command} a.npy --noise-dbm -94 --rate 20 --method mm"
    status, out, _ = run(line)
    assert status == 3 and "--values power" in out
    assert "--values" not in run(f"{line} --values amplitude")[1]


def test_a_noise_density_is_questioned(run):
    np.save("a.npy", 1j * GAIN**0.5)
    _, out, said = run("solve a.npy --noise-dbm -174 --rate 10 --method mm")
    assert "is it a density" in said and "--noise-dbm -104" in said and "widths do not suit" in out
    assert "density" not in run("solve a.npy --noise-dbm -104 --rate 10 --method mm")[2]


def test_a_matrix_that_may_be_transposed_is_questioned_if_it_has_no_plan(run):
    np.save("a.npy", 1j * np.array([[1, 0], [0, 1], [1, 1], [1, 2]]))
    line = "solve a.npy --noise-w 1 --method mm"
    assert "--antennas-first" in run(f"{line} --rate 20")[1]
    assert run(f"{line} --rate 20 --antennas-first")[0] == 0
    assert "--antennas-first" not in run(f"{line} --rate 1")[1]
