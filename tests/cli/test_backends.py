import json
import sys

from cranopt.cli import main


def test_the_table_says_what_is_usable_and_why_not(capfd, monkeypatch):
    monkeypatch.setitem(sys.modules, "mosek", None)
    assert main(["backends"]) == 0
    rows = {
        line.split()[0]: line.split(None, 2)[1:] for line in capfd.readouterr().out.splitlines()
    }
    for name in ("duality", "cvxpy", "cvxpy:clarabel", "pyomo"):
        wider = "hybrid" if name == "pyomo" else "hybrid, multivariate-compression"
        assert rows[name] == [
            "yes",
            f"backhaul-limits, compression, convex-loads, fading, floors, {wider}, "
            "nonnegative, power-caps, tangents",
        ]
    assert rows["mosek"][0] == "no" and "'mosek' extra" in rows["mosek"][1]


def test_json_for_chosen_backends(capfd, monkeypatch):
    monkeypatch.setitem(sys.modules, "gurobipy", None)
    assert main(["backends", "duality", "cvxpy:gurobi", "--json"]) == 0
    found = json.loads(capfd.readouterr().out)
    assert [state["usable"] for state in found.values()] == [True, False]
    assert "compression" not in found["cvxpy:gurobi"]["capabilities"]


def test_an_unknown_name_is_bad_input(capfd):
    assert main(["backends", "mosec"]) == 2
    assert "did you mean 'mosek'" in capfd.readouterr().err


def test_plugins_are_listed_even_if_one_is_broken(tmp_path, monkeypatch, capfd):
    (tmp_path / "listed_backends.py").write_text(
        "class Plain:\n"
        "    name, capabilities = 'plain', ()\n"
        "    def prepare(self, constraints): return print\n"
        "def crash(): raise RuntimeError('no\\ndevice')\n"
    )
    (info := tmp_path / "listed_backends-1.0.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: listed-backends\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text(
        "[cranopt.backends]\ncrash = listed_backends:crash\nplain = listed_backends:Plain\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setitem(sys.modules, "mosek", None)
    assert main(["backends"]) == 0
    lines = [" ".join(line.split()) for line in capfd.readouterr().out.splitlines()]
    assert "crash no RuntimeError: no device" in lines and "plain yes nothing" in lines
