"""Where a robot is and which way it faces, from an IMU, a magnetometer and GNSS."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from fusion_ros.core.errors import FusionError
    from fusion_ros.core.samples import Samples
    from fusion_ros.fusion import Fusion
    from fusion_ros.settings import Settings

__all__ = ["Fusion", "FusionError", "Samples", "Settings"]

# Imported at first use, so that the command line starts without numpy or numba.
_HOMES = {
    "Fusion": "fusion",
    "FusionError": "core.errors",
    "Samples": "core.samples",
    "Settings": "settings",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
