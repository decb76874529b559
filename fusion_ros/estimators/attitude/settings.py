"""The groups of settings that the attitude filters read, which a later layer defines."""

from __future__ import annotations

from typing import Any, Protocol


class AttitudeSettings(Protocol):
    @property
    def platform(self) -> str: ...

    @property
    def imu(self) -> Any: ...

    @property
    def external(self) -> Any: ...

    @property
    def complementary(self) -> Any: ...
