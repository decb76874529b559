"""Settings of the complementary filter."""

from __future__ import annotations

from dataclasses import dataclass

from fusion_ros.settings.definition import setting


@dataclass(frozen=True)
class ComplementarySettings:
    use_course: bool = setting(
        False,
        "Take the heading from the course over ground, for platforms that go where they point.",
    )
