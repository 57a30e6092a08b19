"""fluctop: the macroscopic equation of a particle system, from its fluctuations."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from fluctop.core.errors import FluctopError, FluctopWarning
from fluctop.version import __version__

if TYPE_CHECKING:
    from fluctop.interface import evolve
    from fluctop.lookup import transport
    from fluctop.operator.file import load_operator

__all__ = ["FluctopError", "FluctopWarning", "__version__", "evolve", "load_operator", "transport"]

# Every cluster job imports this package to parse the Snakefile, so scipy and pandas load on first use.
_LAZY = {"evolve": "fluctop.interface", "load_operator": "fluctop.operator.file", "transport": "fluctop.lookup"}


def __getattr__(name: str) -> Any:
    if name in _LAZY:
        return getattr(import_module(_LAZY[name]), name)
    raise AttributeError(f"module 'fluctop' has no attribute {name!r}")
