"""Admission and provisioning of network slices under uncertain demand."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from slicewright.formats.networks.exchange import from_networkx, to_networkx
    from slicewright.offline import Export, SliceSize, failures, generate, plan, read_export, simulate, size, upgrades

__version__ = "0.1.0"
__all__ = [
    "Export",
    "SliceSize",
    "__version__",
    "failures",
    "from_networkx",
    "generate",
    "plan",
    "read_export",
    "simulate",
    "size",
    "to_networkx",
    "upgrades",
]

# Loaded on first use, so that the client and the command line start without them.
_HOMES = {
    "SliceSize": "offline",
    "plan": "offline",
    "simulate": "offline",
    "generate": "offline",
    "size": "offline",
    "Export": "offline",
    "read_export": "offline",
    "failures": "offline",
    "upgrades": "offline",
    "from_networkx": "formats.networks.exchange",
    "to_networkx": "formats.networks.exchange",
}

if not TYPE_CHECKING:  # Or a type checker would accept any misspelt name.

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
