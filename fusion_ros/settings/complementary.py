"""Settings of the complementary filter."""

from __future__ import annotations

from dataclasses import dataclass

from fusion_ros.core.setting import setting


@dataclass(frozen=True)
class ComplementarySettings:
    form: str = setting(
        "adaptive", "`classic`: the fixed `alpha` for each sample, and no learning of bias.",
        choices=("adaptive", "classic"),
    )  # fmt: skip
    alpha: float = setting(
        0.93, "The gyro's share of each sample in the classic form.", low=0.0, high=1.0
    )
    tilt_time_constant: float = setting(
        0.0, "How slowly tilt follows gravity; 0 suits it to the motion.", "s",
        low=0.0, high=1000.0,
    )  # fmt: skip
    heading_time_constant: float = setting(
        0.0, "How slowly heading follows the compass; 0 suits it to the motion and the field.", "s",
        low=0.0, high=1000.0,
    )  # fmt: skip
    learn_bias: bool = setting(True, "Learn the gyro's bias, at rest and in motion.")
    use_course: bool = setting(
        False,
        "Take the heading from the course over ground, for platforms that go where they point.",
    )
    course_min_speed: float = setting(
        0.5, "The speed below which the course is not used.", "m/s", low=0.01, high=100.0
    )
