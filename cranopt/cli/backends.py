"""`cranopt backends`: what is installed, whether it can run, and what it can do."""

import argparse
import json
from typing import Any

from cranopt._base.errors import CranoptError, UnavailableError
from cranopt.backends import registry

# The open solvers that the extras install beside the defaults.
_VARIANTS = {"cvxpy": ["cvxpy:clarabel"], "pyomo": ["pyomo:scip_direct"]}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "names", nargs="*", metavar="BACKEND", help="ask about these only, such as cvxpy:gurobi"
    )
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def run(arguments: argparse.Namespace) -> int:
    known = [name for base in registry.names() for name in (base, *_VARIANTS.get(base, ()))]
    found = {name: _probe(name, bool(arguments.names)) for name in arguments.names or known}
    if arguments.json:
        print(json.dumps(found, indent=2))
        return 0
    width = max(map(len, [*found, "backend"]))
    print(f"{'backend':{width}}  usable  beyond data sharing")
    for name, state in found.items():
        detail = state["reason"] or ", ".join(state["capabilities"]) or "nothing"
        print(f"{name:{width}}  {'yes' if state['usable'] else 'no':6}  {detail}")
    return 0


def _probe(name: str, asked: bool) -> dict[str, Any]:
    capabilities = []
    reason = None
    try:
        backend = registry.resolve(name)
        capabilities = sorted(backend.capabilities)
        registry.require_usable(backend)
    except UnavailableError as error:
        reason = str(error)
    except Exception as error:  # one broken plugin must not hide the others
        if asked and isinstance(error, CranoptError):
            raise
        reason = f"{type(error).__name__}: {error}"
    reason = reason and " ".join(reason.split())
    return {"usable": reason is None, "capabilities": capabilities, "reason": reason}
