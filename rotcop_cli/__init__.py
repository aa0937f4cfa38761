"""How dependence changes over time: Bayesian mixtures of rotated copulas.

The names in `__all__` are the public API, described in docs/python.md. All else is internal.
"""

from typing import TYPE_CHECKING, Any

from rotcop_cli.errors import InputError, RotcopError
from rotcop_cli.version import __version__

if TYPE_CHECKING:
    from rotcop_cli.api import Results, fit, grid, load, read

__all__ = ["InputError", "Results", "RotcopError", "__version__", "fit", "grid", "load", "read"]


def __getattr__(name: str) -> Any:
    """Import on first use, so that the command starts quickly."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from rotcop_cli import api

    return getattr(api, name)
