"""The only importer of numba's internals. Importing the package itself does not load numba."""

import os
import sys

_CONFIG_FILE = ".numba_config.yaml"


def is_enabled() -> bool:
    """Whether numba would compile, which NUMBA_DISABLE_JIT turns off."""
    if (loaded := getattr(sys.modules.get("numba"), "config", None)) is not None:
        return not loaded.DISABLE_JIT
    setting = os.environ.get("NUMBA_DISABLE_JIT")
    try:
        return not int(_setting_on_file() if setting is None else setting)
    except ValueError:  # numba too ignores what is not a whole number
        return True


def _setting_on_file() -> str | int:
    """numba reads a file in the working folder as well, if PyYAML is installed."""
    if not os.path.isfile(_CONFIG_FILE):
        return 0
    try:
        yaml = __import__("yaml")
    except ImportError:
        return 0
    with open(_CONFIG_FILE) as file:
        settings = {name.upper(): value for name, value in (yaml.safe_load(file) or {}).items()}
    return settings.get("DISABLE_JIT") or 0
