"""Which numba the kernels are known to work with, and what to say about another."""

import sys

from cranopt._base.errors import UnavailableError

TESTED_NUMBA = ">=0.60,<0.69"  # as in pyproject.toml


def unsupported(cause: str) -> UnavailableError:
    """The error for a numba that cannot build the kernels."""
    return UnavailableError(
        f"cranopt's kernels cannot be built with {_installed()}: {cause}. They are tested with "
        f'numba{TESTED_NUMBA} on 64-bit machines: run pip install "numba{TESTED_NUMBA}", or solve '
        'with method="mm" and a conic backend such as backend="cvxpy", which needs no compiled code'
    )


def _installed() -> str:
    from importlib import metadata

    try:  # a numba that fails to import is not in sys.modules
        version = getattr(sys.modules.get("numba"), "__version__", None)
        return f"numba {version or metadata.version('numba')}"
    except metadata.PackageNotFoundError:
        return "no numba installed"
