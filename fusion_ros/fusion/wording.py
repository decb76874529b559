"""What the user is told of the sensors. Each message names the topic, cause and remedy."""

from __future__ import annotations

import math

import numpy as np

from fusion_ros.core.samples import FIX, IMU, SENSOR_NAMES, VELOCITY, WHEEL
from fusion_ros.core.track import Outcome
from fusion_ros.fusion.calibration import offsets_of
from fusion_ros.fusion.checks import alarms
from fusion_ros.fusion.notices import Notice
from fusion_ros.geometry.level import STANDARD_GRAVITY
from fusion_ros.settings import Settings

TOPICS = (
    *("imu/data_raw", "imu/mag", "gps/fix", "gps/vel", "gps/heading"),
    *("wheel/odometry", "external/odometry", "set_pose"),
)
# A unit: its name, the size of a usual reading in it, and its scale to SI.
ACCEL_UNITS = (("g", 1.0, STANDARD_GRAVITY), ("milli-g", 1e3, STANDARD_GRAVITY / 1e3))
MAG_UNITS = (
    *(("gauss", 0.45, 1e-4), ("µT", 45.0, 1e-6), ("milligauss", 450.0, 1e-7)),
    *(("nT", 45e3, 1e-9), ("tesla, divided by a million twice", 45e-12, 1e6)),
)

_ALARMS = {
    alarms.STAMPS_STUCK: "The stamps on {imu} {stuck}, so time does not advance. Mend the driver, "
    "or set `constant_dt` to the IMU's period in seconds.",
    alarms.FIELDS_ABSENT: "{imu} flags its acceleration or angular velocity as absent (covariance "
    "−1), so there is no gravity to find the tilt from. Use the driver's raw IMU topic; no "
    "`imu.accel_scale` can mend this.",
    alarms.GRAVITY_REMOVED: "{imu} shows no gravity: its acceleration is {figure:.2g} m/s², not "
    "9.8. The driver has removed gravity or leaves the field empty, so the tilt can't be found. "
    "Use its raw IMU topic, or turn its gravity removal off. Check `imu.accel_scale` too.",
    alarms.ACCEL_UNITS: "The acceleration on {imu} is about {figure:.4g}, not 9.8 m/s²{unit}. Set "
    "`imu.accel_scale` to {scale}. If its rates are in deg/s too, set `imu.gyro_scale` to "
    "0.0174533.",
    alarms.GYRO_UNITS: "The rates on {imu} are far faster than the motion that the other sensors "
    "feel: they look like deg/s, not rad/s. Set `imu.gyro_scale` to {scale}.",
    alarms.ACCEL_NEGATED: "The acceleration on {imu} has the wrong sign: up reads as down, yet the "
    "gyro turns with {topic}. Set `imu.accel_scale` to {scale}.",
    alarms.GYRO_CLOCKWISE: "The yaw rate on {imu} has the opposite sign to the turns on {topic}; "
    "anticlockwise must be positive. If the IMU is the wrong one, set `imu.gyro_scale` to {scale}.",
    alarms.NOT_UPRIGHT: "By {imu}, the robot has been tilted {figure:.0f}° from the start. If that "
    "is the IMU's mounting, give it on /tf_static or as `imu.rotation_rpy`; `fusion-ros inspect` "
    "finds it.{negated}",
    alarms.CLIPPING: "{imu} is clipped at {figure:.3g}, the end of its range, and such samples are "
    "trusted less. Set a wider range in the driver.",
    alarms.NOT_NUMBERS: "{topic} keeps sending NaN or impossible values, which are dropped. "
    "Check the sensor and its driver.",
    alarms.UNSTAMPED: "The stamps on {topic} are zero, so its samples are used as they arrive. "
    "Mend the driver, since their delay can't be allowed for.",
    alarms.CLOCK_BEHIND: "The stamps on {topic} are {size:.2f} s behind those on {imu}, so its "
    "samples are dropped. If the clocks differ, set `{group}.time_offset` to {offset:.2f}. If they "
    "really arrive so late, raise `history`.",
    alarms.CLOCK_AHEAD: "The stamps on {topic} are {size:.2f} s ahead of those on {imu}, so its "
    "samples are dropped. Set `{group}.time_offset` to {offset:.2f}, or synchronise the clocks.",
    alarms.MAG_UNITS: "The field on {topic} is about {figure:.3g}, not 5e-05 tesla{unit}, so it is "
    "not used. Set `mag.scale` to {scale}.",
    alarms.MAG_STRENGTH: "The field on {topic} is disturbed by a magnet or by iron: its strength "
    "went to {figure:.0f} µT, and the Earth's is steady, between 22 and 67. The heading follows "
    "the gyro meanwhile. If the cause is on the robot, `fusion-ros calibrate mag` finds "
    "`mag.hard_iron`.",
    alarms.STATUS_UNKNOWN: "The fixes on {topic} have status −2, unknown, and are refused. If they "
    "are good, as from a simulator, set `gnss.accept_unknown_status` to true.",
    alarms.AT_NULL_ISLAND: "{topic} gives latitude 0°, longitude 0° with a valid status, as some "
    "drivers do without a fix. Such fixes are ignored.",
    alarms.FIX_FROZEN: "{topic} is frozen: it repeats the same coordinates while the robot moves. "
    "They are ignored until they change. Check the link between the receiver and its driver.",
    alarms.NEVER_FIXED: "{topic} has had no fix (status −1) for {figure:.0f} s, so the place is "
    "unknown. Check the antenna's view of the sky.",
    alarms.TWIST_FRAME: "The twist on {topic} looks like a velocity in the odom frame, and is "
    "rejected. The driver must give it in the child frame, base_link.",
}

_OUTCOMES = {
    Outcome.OUTLIER: "{topic} has disagreed with the estimate for {figure:.0f} s, and is rejected. "
    "{advice}",
    Outcome.RESET: "The estimate keeps being reset onto {topic}. Check the IMU's mounting "
    "(`imu.rotation_rpy`) and the clocks (`{group}.time_offset`); `fusion-ros inspect` finds both.",
    Outcome.DISTURBED: "The field on {topic} is disturbed: its strength or dip is not the Earth's, "
    "so the heading follows the gyro. If this lasts, `fusion-ros calibrate mag` finds "
    "`mag.hard_iron`; or set `use_mag` to false.",
    Outcome.DISAGREES: "The heading from {topic} disagrees with the heading from motion, and is "
    "not used. Check the mounting (`imu.rotation_rpy`), and run `fusion-ros calibrate mag`.",
    Outcome.WRONG_SIGN: "The speed on {topic} has the wrong sign, as when it stays positive in "
    "reverse, and is rejected. The driver must give a negative speed when backing.",
    Outcome.WRONG_FRAME: _ALARMS[alarms.TWIST_FRAME],
}
_ADVICE = {
    "mag": "Run `fusion-ros calibrate mag`, or set `use_mag` to false.",
    "gnss": "Check its stated accuracy, the antenna's place (`gnss.position`) and its clock "
    "(`gnss.time_offset`).",
    "velocity": "It must be east, north and up. Check its clock too (`gnss.time_offset`).",
    "heading": "Check `heading.convention` and `heading.offset`.",
    "wheel": "The wheels may be slipping. If not, check their radius and `imu.rotation_rpy`.",
    "external": "Check `external.mode`, its mounting on /tf_static, and `external.time_offset`.",
}


class Words:
    def __init__(self, settings: Settings, topics: dict[int, str]) -> None:
        self._settings, self._topics = settings, topics

    def topic(self, kind: int) -> str:
        return self._topics.get(kind, TOPICS[kind])

    def alarm(self, alarm: int, kind: int, figure: float) -> tuple[int, Notice]:
        """The kind of sample that is at fault, and the message."""
        text = _ALARMS[alarm].format(
            **self._names(kind),
            **self._scale(alarm, figure),
            figure=figure,
            size=abs(figure),
            offset=offsets_of(self._settings)[kind] - figure,
            stuck="are all zero" if figure == 0.0 else "stay the same",
            negated=" If instead the driver negates acceleration, set `imu.accel_scale` to −1."
            * (figure > 150.0),
        )
        about = IMU if alarm in (alarms.ACCEL_NEGATED, alarms.GYRO_CLOCKWISE) else kind
        return about, Notice("error" if alarm in alarms.BLOCKING else "warning", text)

    def outcome(self, outcome: Outcome, kind: int, seconds: float) -> Notice:
        advice = _ADVICE.get(SENSOR_NAMES[kind], "")
        text = _OUTCOMES[outcome].format(**self._names(kind), figure=seconds, advice=advice)
        return Notice("warning", text)

    def loop(self, seconds: float) -> Notice:
        return self._warn(
            f"The stamps on {{imu}} went back by {seconds:.1f} s, as when a bag loops. The "
            "estimate was reset."
        )

    def leap(self, seconds: float) -> Notice:
        return self._warn(
            f"The stamps on {{imu}} leapt forward by {seconds:.0f} s, as when the clock is set. "
            "Filtering goes on."
        )

    def gap(self, seconds: float) -> Notice:
        return self._warn(
            f"{{imu}} had a gap of {seconds:.2f} s, across which the motion is unknown. Check the "
            "sensor's link and the computer's load."
        )

    def breakdown(self) -> Notice:
        return self._warn(
            "The filter's numbers broke down, and it was started again. Check {imu} for wild "
            "values."
        )

    def no_magnetic_model(self) -> Notice:
        return self._warn(
            "The heading from {mag} is to magnetic north. For true north, `pip install pygeomag` "
            "or set `mag.declination`."
        )

    def no_imu(self, rejected: dict[str, int]) -> str:
        if not rejected:
            return f"There are no IMU samples on {self.topic(IMU)}, and every filter needs them."
        counts = ", ".join(f"{count} {reason}" for reason, count in rejected.items())
        return f"No sample on {self.topic(IMU)} could be used ({counts}). Check its driver."

    def learned(self, name: str, value: float) -> tuple[int, Notice] | None:
        """A warning, if what was learned of a sensor is more than is usual."""
        if name == "gnss_latency_s" and abs(value) > 0.5:
            offset = self._settings.gnss.time_offset - value
            return FIX, self._warn(
                f"The fixes on {{gnss}} are stamped {value:.2f} s late against {{imu}}. That is "
                f"allowed for, but better set `gnss.time_offset` to {offset:.2f}."
            )
        if name == "wheel_scale" and not 0.8 < value < 1.25:
            return WHEEL, self._warn(
                f"The speed on {{wheel}} is off by a factor of {value:.2f}. That is allowed for, "
                "but better correct the wheels' radius in the driver."
            )
        return None

    def _warn(self, text: str) -> Notice:
        topics = {name: self.topic(kind) for kind, name in enumerate(SENSOR_NAMES)}
        return Notice("warning", text.format(**topics))

    def _names(self, kind: int) -> dict[str, str]:
        group = SENSOR_NAMES[FIX if kind == VELOCITY else kind]
        return {"imu": self.topic(IMU), "topic": self.topic(kind), "group": group}

    def _scale(self, alarm: int, figure: float) -> dict[str, str]:
        """The unit that a reading seems to be in, and the scale to set in place of today's."""
        imu, unit = self._settings.imu, ""
        if alarm == alarms.ACCEL_UNITS:
            unit, factor = unit_of(figure, ACCEL_UNITS, 1.4, STANDARD_GRAVITY)
            scale = np.multiply(imu.accel_scale, factor)
        elif alarm == alarms.MAG_UNITS:
            unit, factor = unit_of(figure, MAG_UNITS, 3.2, 45e-6)
            scale = np.multiply(self._settings.mag.scale, factor)
        elif alarm == alarms.GYRO_UNITS:
            scale = np.radians(imu.gyro_scale)
        elif alarm == alarms.GYRO_CLOCKWISE:
            scale = np.multiply(imu.gyro_scale, (1.0, 1.0, -1.0))
        else:
            scale = np.negative(imu.accel_scale)
        numbers = ", ".join(f"{factor:.6g}" for factor in scale)
        return {"unit": unit, "scale": numbers if len(scale) == 1 else f"[{numbers}]"}


def unit_of(
    size: float, units: tuple[tuple[str, float, float], ...], within: float, usual: float
) -> tuple[str, float]:
    for name, reading, factor in units:
        if abs(math.log(size / reading)) < math.log(within):
            return f": it looks like {name}", factor
    return "", usual / size
