"""The fixes of a GNSS receiver."""

from __future__ import annotations

import cmath
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from fusion_ros.core import samples
from fusion_ros.core.arrays import Array, IntArray, Mask
from fusion_ros.core.kernel import kernel
from fusion_ros.core.reasons import INVALID, NO_FIX, NULL_ISLAND, OK, UNKNOWN_STATUS
from fusion_ros.core.samples import ASSUMED_STD, RESOLUTION, STATUS, STD, VECTOR
from fusion_ros.core.setting import Numbers, setting
from fusion_ros.core.track import Fault, MeasurementStatus
from fusion_ros.filter import resets
from fusion_ros.filter.arbiter import Quantity
from fusion_ros.filter.eskf import Measurement
from fusion_ros.filter.kinematics import OWN, Motion
from fusion_ros.filter.latency import LATENCY_STD, likely
from fusion_ros.filter.life_cycle import PLAUSIBLE_STDS, Gate
from fusion_ros.filter.model import (
    LONGEST_DELAY_S,
    MOST_PER_STEP,
    Host,
    Model,
    Sample,
    Source,
    thinned,
)
from fusion_ros.filter.state import POSITION, VELOCITY, attitude
from fusion_ros.filter.step import Step
from fusion_ros.geometry.level import SEMI_MAJOR_AXIS_M
from fusion_ros.geometry.spatial import ZERO, Vector, rotate, subtract
from fusion_ros.sensors import receiver
from fusion_ros.sensors.common import accuracy, diagonal
from fusion_ros.sensors.sensor import Sensor, SensorSettings, position_setting

FIX_TYPE = "sensor_msgs/msg/NavSatFix"
STATUS_NO_FIX, STATUS_UNKNOWN = -1.0, -2.0  # of NavSatStatus
COVARIANCE_UNKNOWN, DIAGONAL_KNOWN = 0.0, 2.0  # of NavSatFix
NULL_DEG = 1e-6
MAX_ALTITUDE_M = 1e5
COLD_START_S = 60.0
SURE_ROUNDED = 5  # distinct fixes in a row; a simulator may be parked at round coordinates
PLAUSIBLE_M = 0.4  # a false RTK solution is off by decimetres at least
HEIGHT_NAMED_S = 2.0
STEP_DRIFT = 1.0  # m/s; if the disagreement grows faster, it is the estimate that runs away


@dataclass(frozen=True)
class GnssSettings(SensorSettings):
    position: Numbers = position_setting("antenna's")
    fallback_std: float = setting(
        2.0, "Horizontal accuracy of a fix that states none; twice this vertically.", "m",
        low=0.001, high=1000.0,
    )  # fmt: skip
    fallback_velocity_std: float = setting(
        0.2, "Accuracy of a velocity that states none.", "m/s", low=0.001, high=100.0
    )
    accept_unknown_status: bool = setting(False, "Use fixes of status −2, as simulators send.")


@kernel
def fix_model(x: Array, measured: Vector, std: Vector) -> tuple[Array, Array]:
    """The antenna's position, plus the correlated error in units of `std`."""
    residual, H = np.zeros(3), np.zeros((3, len(x)))
    for i in range(3):
        residual[i] = measured[i] - x[POSITION + i] - std[i] * x[OWN + i]
        H[i, POSITION + i], H[i, OWN + i] = 1.0, std[i]
    return residual, H


class GnssModel(Model):
    states = receiver.STATES
    gates = (
        Gate((0, 1), Quantity.HORIZONTAL, floor=PLAUSIBLE_M, noise=receiver.WHITE_RANGE),
        Gate((2,), Quantity.HEIGHT, floor=2.0 * PLAUSIBLE_M, noise=receiver.WHITE_RANGE),
    )
    delay_std = LATENCY_STD
    sets_pace = is_on_earth = True

    def __init__(self, source: Source, host: Host) -> None:
        super().__init__(source, host)
        self.errors = receiver.ReceiverErrors(self.filter, self.first, self.cycles)
        self.swing_m = 0.0  # of this antenna about the last one, while the heading is unknown

    def measure(self, values: Array, at: Motion) -> Measurement:
        east, north, up, std_e, std_n, std_u, _ = values.tolist()
        residual, H = fix_model(at.x, at.frame.from_origin((east, north, up)), self.errors.std)
        swing = self.swing_m**2
        return Measurement(residual, H, np.array((std_e**2 + swing, std_n**2 + swing, std_u**2)))

    def aid(self, rows: Array, step: Step) -> Iterator[MeasurementStatus]:
        last = rows[-1].tolist()
        self.errors.pause_learning(self.arbiter.is_adrift(step.time))
        is_assumed = last[samples.STATUS] == samples.ASSUMED_STD
        self.errors.follow(last[samples.STD : samples.STD + 3], is_assumed, step.odometer.is_active)
        for row, count in thinned(
            rows, 1 if len(rows) == 1 or self._are_alike(rows) else MOST_PER_STEP
        ):
            sample = self.sample(row, step)
            self.swing_m = 0.0 if self.arbiter.yaw_known else self._face_by_baseline(sample, step)
            yield self.status(row, *self.fuse(sample, step), count)

    def _face_by_baseline(self, sample: Sample, step: Step) -> float:
        """Two antennas give the heading, if they are far enough apart. Else returns how far."""
        baseline = subtract(sample.lever, self.arbiter.antenna)
        if baseline == ZERO or not self.arbiter.has_witness(Quantity.HORIZONTAL, step.time):
            return 0.0
        expected = complex(*rotate(attitude(self.filter.state), baseline)[:2])
        innovation = self.test(sample, step)
        seen = expected + complex(*innovation.residual[:2])
        std = math.sqrt(sample.values[3] ** 2 + self.arbiter.least_std(Quantity.HORIZONTAL) ** 2)
        if abs(expected) < 10.0 * std or not 0.8 < abs(seen / expected) < 1.25:
            return abs(expected)
        resets.reset_yaw(self.filter, self.arbiter, cmath.phase(seen / expected))
        return 0.0

    def _are_alike(self, rows: Array) -> bool:
        """Whether the fixes lie on one course with one error, so that the last tells all."""
        if self.cycles[0].failures or not self.errors.level.is_smooth:
            return False
        *earlier, (end, x, y, _, std) = rows[:, samples.TIME : samples.STD + 1].tolist()
        east, north, _ = self.filter.state[VELOCITY : VELOCITY + 3].tolist()
        reach = math.hypot(PLAUSIBLE_STDS * std, PLAUSIBLE_M)
        for time, then_x, then_y, _, _ in earlier:
            age_s = end - time
            if not math.hypot(x - then_x - east * age_s, y - then_y - north * age_s) < reach:
                return False
        return True

    def consider(self, step: Step) -> tuple[int, ...]:
        return receiver.unobservable(self, step)

    def shared_variance(self) -> Vector:
        return self.errors.shared_variance

    def fault(self) -> Fault | None:
        height, delay_s = self.cycles[1], self.delay_s
        has_lasted = height.failures and height.tested_at - height.failing_since > HEIGHT_NAMED_S
        if has_lasted and height.drift < STEP_DRIFT:
            return Fault(
                "height",
                "The height on {topic} has stepped, and is refused; if it stays, it is taken. "
                "Check whether the driver changes between the geoid and the ellipsoid.",
            )
        is_sure = abs(delay_s) > 0.5 and self.filter.variance(self.delays[0]) < 0.03**2
        if is_sure or abs(delay_s) == LONGEST_DELAY_S:  # beyond that it can't become sure
            return Fault(
                "late",
                f"The fixes on {{topic}} are stamped {delay_s:.2f} s late against {{imu}}. That is "
                f"allowed for, but better set `{{name}}.time_offset` to "
                f"{self.settings.time_offset - delay_s:.2f}.",
            )
        return None

    def learned(self) -> dict[str, float]:
        variance = self.filter.variance(self.delays[0]) if self.delays else 0.0
        return {
            f"{self.source.name}_latency_s": likely(self.delay_s, variance),
            f"{self.source.name}_wander_m": self.errors.correlated_m,
        }


class Gnss(Sensor):
    Settings = GnssSettings
    settings: GnssSettings
    columns = ("lat", "lon", "alt", "std_e", "std_n", "std_u", "status")
    optional = columns[2:]
    messages = dict.fromkeys(
        (FIX_TYPE, "gps_msgs/msg/GPSFix"),
        {"lat": "latitude", "lon": "longitude", "alt": "altitude"}
        | diagonal("position_covariance", 3, std_e=0, std_n=1, std_u=2)
        | {"status": "status.status", "covariance_type": "position_covariance_type"},
    )
    quantities = ("x", "y", "z")
    model = GnssModel

    defaults = {STATUS: 0.0}
    geodetic = needs_sky = True
    topic = "gps/fix"
    title, unit = "Fixes", "m"
    advice = (
        "Check its stated accuracy, the antenna's place (`{name}.position`) and its clock "
        "(`{name}.time_offset`)."
    )
    faults = {
        "status_unknown": "The fixes on {topic} have status −2, unknown, and are refused. If they "
        "are good, as from a simulator, set `{name}.accept_unknown_status` to true.",
        "null_island": "{topic} gives latitude 0°, longitude 0° with a valid status, as some "
        "drivers do without a fix. Such fixes are ignored.",
        "not_degrees": "The coordinates on {topic} are not in degrees, and are dropped: one is "
        "{figure:.10g}. The driver must divide those that are × 10⁷, as from u-blox or MAVLink, "
        "and convert NMEA's ddmm.mmmm.",
        "never_fixed": "{topic} has had no fix (status −1) for {figure:.0f} s, so the place is "
        "unknown. Check the antenna's view of the sky.",
        "frozen": "{topic} is frozen: it repeats the same coordinates while the robot moves. They "
        "are ignored until they change. Check the link between the receiver and its driver.",
        "float32": "The latitude and longitude on {topic} have passed through a float32, which "
        "rounds them to steps of {figure:.2g} m. That is allowed for, but better keep them as "
        "float64 in the driver.",
    }

    def __init__(self, name: str, settings: GnssSettings) -> None:
        super().__init__(name, settings)
        self._first_stamp_ns: float | None = None
        self._had_fix = False
        self._rounded: set[tuple[float, float]] = set()  # since the last fix that was not

    def check(self, values: Array) -> IntArray:
        (lat, lon, alt), std, status = np.abs(values[:, :3].T), values[:, 3:6], values[:, 6]
        reasons = np.full(len(values), OK, np.int64)  # a later reason overrides an earlier one
        if not self.settings.accept_unknown_status:
            reasons[status == STATUS_UNKNOWN] = UNKNOWN_STATUS
        reasons[(lat < NULL_DEG) & (lon < NULL_DEG)] = NULL_ISLAND
        reasons[~((lat <= 90.0) & (lon <= 360.0)) | (alt > MAX_ALTITUDE_M)] = INVALID
        reasons[(status < 0.0) & (status != STATUS_UNKNOWN)] = NO_FIX
        largest = np.maximum(lat, lon)
        is_scaled = (reasons == INVALID) & (lat > 90.0) & (largest <= 360e7)
        self.watch("not_degrees", is_scaled, reasons == OK, largest)
        self.watch("null_island", reasons == NULL_ISLAND, reasons == OK)
        self.watch("status_unknown", reasons == UNKNOWN_STATUS, reasons == OK)

        status[np.isnan(status)] = 0.0
        status[~((std[:, 0] > 0.0) & (std[:, 1] > 0.0))] = ASSUMED_STD
        std[:] = accuracy(std, np.multiply(self.settings.fallback_std, (1.0, 1.0, 2.0)))
        std[np.isnan(alt), 2] = math.inf
        return reasons

    def clean(self, stamp_ns: IntArray, rows: Array) -> IntArray:
        reasons: IntArray = super().clean(stamp_ns, rows)
        if not self._had_fix:
            self._await_first_fix(stamp_ns, reasons)
        self._allow_for_rounding(rows, reasons == OK)
        return reasons

    def _await_first_fix(self, stamp_ns: IntArray, reasons: IntArray) -> None:
        if self._first_stamp_ns is None:
            self._first_stamp_ns = float(stamp_ns[0])
        waited_s = (stamp_ns - self._first_stamp_ns) / 1e9
        had_fix = np.logical_or.accumulate(reasons == OK)
        overdue = (reasons == NO_FIX) & (waited_s > COLD_START_S) & ~had_fix
        self.watch("never_fixed", overdue, had_fix, waited_s)
        self._had_fix = bool(had_fix[-1])

    def _allow_for_rounding(self, rows: Array, good: Mask) -> None:
        """A float32 holds a latitude only to some decimetres."""
        lat_lon = rows[:, VECTOR : VECTOR + 2]
        narrow = lat_lon.astype(np.float32)
        rounded = good & (narrow == lat_lon).all(axis=1)
        rows[:, RESOLUTION], sure = 0.0, np.zeros(len(rows), bool)
        for index in np.flatnonzero(good).tolist() if self._rounded or rounded.any() else ():
            if not rounded[index]:
                self._rounded.clear()
                continue
            row, (lat, lon) = rows[index], lat_lon[index].tolist()
            north, east = (math.radians(step) for step in np.spacing(np.abs(narrow[index])))
            steps = SEMI_MAJOR_AXIS_M * np.array([east * math.cos(math.radians(lat)), north])
            row[STD : STD + 2] = np.maximum(row[STD : STD + 2], 0.5 * steps)
            row[RESOLUTION] = steps.max()
            if len(self._rounded) < SURE_ROUNDED:
                self._rounded.add((lat, lon))
            sure[index] = len(self._rounded) == SURE_ROUNDED
        self.watch("float32", sure, good & ~rounded, rows[:, RESOLUTION])

    @classmethod
    def from_message(cls, fields: Mapping[str, Array], rows: Array) -> None:
        rows[fields["covariance_type"] == COVARIANCE_UNKNOWN, STD : STD + 3] = np.nan

    @classmethod
    def to_message(cls, row: Sequence[float], fields: dict[str, float]) -> None:
        stated = not all(map(math.isnan, row[STD : STD + 3]))
        fields["covariance_type"] = DIAGONAL_KNOWN if stated else COVARIANCE_UNKNOWN
        fields["status"] = row[STATUS] if abs(row[STATUS]) < 128 else STATUS_NO_FIX
