"""The gyro's turns against those that other sensors saw. One fit gives scale, sign and delay."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fusion_ros.commands.inspect import signals
from fusion_ros.commands.inspect.case import LIKELY, SURE, Case, Inertial
from fusion_ros.commands.inspect.clocks import shift_clock
from fusion_ros.commands.inspect.streams import Stream
from fusion_ros.core import samples as s
from fusion_ros.core.arrays import Array
from fusion_ros.geometry.conversions import matrix_from_quaternion
from fusion_ros.geometry.earth import enu_from_lla
from fusion_ros.geometry.spatial import levelling
from fusion_ros.sensors.heading import Heading
from fusion_ros.sensors.orientation import Orientation

MAX_LEAD_S = 10.0
LEAST_CORRELATION = 0.85
LEAST_SIGMAS = 6.0  # Student's t; high, since the best of many leads is taken
LEAST_TURN = 0.03  # rad, RMS; a witness that saw less can't tell
# Turns can't show a smaller offset. A course may lead or lag the heading, as a walker's does.
LEAST_LEAD_S, LEAST_FIX_LEAD_S = 0.25, 0.8
_MOST_POINTS = 2000


class Turns(NamedTuple):
    """How much the mean heading over `span` seconds differs from that over the `span` before."""

    stream: Stream
    t: Array
    angle: Array
    span: float


class Witness(NamedTuple):
    stream: Stream
    ratio: float  # the gyro's turn over the witness's
    correlation: float
    lead_s: float  # how far its stamps are ahead of the IMU's
    lead_is_clear: bool

    @property
    def topic(self) -> str:
        return self.stream.topic

    @property
    def is_signed(self) -> bool:
        """Wheels and fixes are, while a compass's own axes or convention may be reversed."""
        return self.stream.sensor.type.rolling or self.stream.sensor.type.geodetic


class Track(NamedTuple):
    """The velocity over chords that are long enough to stand out of the fixes' noise."""

    t: Array
    east_north: Array  # complex
    span: float
    least_speed: float

    def velocity(self, at: Array) -> Array:
        return signals.change(self.t, self.east_north, at, self.span) / self.span


def track_of(case: Case, fixes: Stream) -> Track | None:
    t, rows = case.series(fixes)
    if len(t) < 20:
        return None
    lla = np.column_stack([rows[:, s.VECTOR : s.VECTOR + 2], np.zeros(len(t))])
    east_north = enu_from_lla(lla, lla[len(lla) // 2])[:, :2] @ np.array([1.0, 1.0j])
    noise = float(np.median(np.abs(np.diff(east_north, 3)))) / 5.3  # of white noise, on one axis
    speed = np.percentile(np.abs(signals.change(t, east_north, t, 4.0)), 75) / 4.0
    chord = max(1.0, 25.0 * noise)
    span = float(np.clip(chord / max(speed, 1e-3), 1.0, 6.0))
    return Track(t, east_north, span, 0.5 * chord / span)


def up_of(imu: Inertial) -> Array:
    """The usual direction of up, leaving out the sharper turns, in which the force leans."""
    up = np.median(imu.accel, axis=0)
    turning = np.abs(signals.mean(imu.t, imu.gyro @ up, imu.t, 1.0))
    up = imu.accel[turning <= np.median(turning)].mean(axis=0)
    return up / max(np.linalg.norm(up), 1e-12)


def _turns_of_heading(stream: Stream, t: Array, heading: Array) -> Turns:
    at = signals.ticks(t, 0.25)
    at = at[signals.covered(t, at, 2.0)]
    angle = signals.mean(t, heading, at + 0.5, 1.0) - signals.mean(t, heading, at - 0.5, 1.0)
    return Turns(stream, at, angle, 1.0)


def _turns_of_course(stream: Stream, track: Track) -> Turns:
    at = signals.ticks(track.t, 0.25)
    before, after = (track.velocity(at + side * track.span) for side in (-0.5, 0.5))
    angle = np.angle(after * np.conj(before))
    kept = signals.covered(track.t, at, 2.0 * track.span, max_step=2.5)
    kept &= np.minimum(np.abs(before), np.abs(after)) > track.least_speed
    kept &= np.abs(angle) < 2.0  # more is a change to reverse
    return Turns(stream, at[kept], angle[kept], track.span)


def _heading(case: Case, stream: Stream, up: Array) -> tuple[Array, Array] | None:
    """Times, and the heading that a sensor gives at each, if it gives one."""
    (t, rows), sensor = case.series(stream), stream.sensor.type
    if len(t) < 20:
        return None
    if sensor.rolling:
        return t, signals.integral(t, np.nan_to_num(rows[:, s.VECTOR + 2]))
    if sensor is Heading:
        return t, np.unwrap(2.0 * np.arctan2(rows[:, s.QUATERNION + 3], rows[:, s.QUATERNION]))
    if sensor is Orientation:  # of its x axis, or of y if that is the more level
        w, x, y, z = rows[:, s.QUATERNION : s.QUATERNION + 4].T
        axes = (w + 1j * z) ** 2 + (x + 1j * y) ** 2, (w + 1j * z) ** 2 - (x + 1j * y) ** 2
        return t, np.unwrap(np.angle(max(axes, key=lambda axis: np.abs(axis).mean())))
    if sensor.magnetic:
        level_from_mag = matrix_from_quaternion(levelling(tuple(up))) @ case.base_from(stream)
        x, y, _ = level_from_mag @ rows[:, s.VECTOR : s.VECTOR + 3].T
        return t, -np.unwrap(np.arctan2(y, x))
    if sensor.inertial:
        other = case.inertial(stream)
        return t, signals.integral(t, other.gyro @ up_of(other))
    return None


def _all_turns(case: Case, imu: Stream, up: Array) -> Iterator[Turns]:
    """The most direct witness first."""
    others = sorted(case.chosen, key=lambda it: it.sensor.type.magnetic)
    for stream in dict.fromkeys([case.odometry(), *others]):
        if stream and stream is not imu and (heading := _heading(case, stream, up)):
            yield _turns_of_heading(stream, *heading)
    for fixes in case.receivers:
        if track := track_of(case, fixes):
            for span in (track.span, 4.0 * track.span):  # the longer sees through noise and waves
                yield _turns_of_course(fixes, track._replace(span=span))


def _fit(turns: Turns, imu: Inertial, up: Array) -> Witness | None:
    stride = len(turns.t) // _MOST_POINTS + 1
    t, angle, span = turns.t[::stride], turns.angle[::stride], turns.span
    inside = signals.covered(imu.t, t, 2.0 * span)
    t, angle = t[inside], angle[inside]
    if len(t) < 20 or angle.std() < LEAST_TURN:
        return None
    area = signals.integral(imu.t, signals.integral(imu.t, imu.gyro @ up))
    at = signals.ticks(imu.t, 0.1 * span)
    after, before = (signals.change(imu.t, area, at + side * span, span) for side in (0.5, -0.5))
    turned = after - before

    def by_gyro(lead_s: float) -> Array:
        return np.interp(t - lead_s, at, turned)

    leads = np.linspace(-MAX_LEAD_S, MAX_LEAD_S, 501)
    misfit = np.array([1.0 - signals.correlation(by_gyro(lead), angle) ** 2 for lead in leads])
    # Weaving repeats itself, so of the dips that are about as deep, the nearest is taken.
    dips = (misfit <= np.roll(misfit, 1)) & (misfit <= np.roll(misfit, -1))
    dips &= misfit <= 1.5 * misfit.min() + 0.01
    best = int(np.argmin(np.where(dips, np.abs(leads), np.inf)))
    gyro_angle = by_gyro(leads[best]) / span
    correlation = signals.correlation(gyro_angle, angle)
    freedom = len(signals.ticks(t, span)) - 2
    by_chance = freedom * correlation**2 <= LEAST_SIGMAS**2 * (1.0 - correlation**2)
    if abs(correlation) < LEAST_CORRELATION or by_chance:
        return None
    ratio = float(np.copysign(gyro_angle.std() / angle.std(), correlation))
    clear = misfit[len(leads) // 2] > 2.0 * misfit[best] + 0.01 and abs(leads[best]) < MAX_LEAD_S
    return Witness(turns.stream, ratio, correlation, float(leads[best]), bool(clear))


def witnesses(case: Case, stream: Stream) -> list[Witness]:
    """The sensors whose turns go with those of this gyro."""
    imu = case.inertial(stream)
    up = up_of(imu)
    found: dict[Stream, Witness] = {}
    for turns in _all_turns(case, stream, up):
        if turns.stream not in found and (fit := _fit(turns, imu, up)):
            found[turns.stream] = fit
    return list(found.values())


def best_witness(case: Case, imu: Stream) -> Witness | None:
    """Of the other IMUs only the first counts, since its units have been settled."""
    found = [it for it in witnesses(case, imu) if not it.stream.is_imu or it.stream is case.clock]
    return min(found, key=lambda it: not it.is_signed, default=None)


def check_delays(case: Case, imu: Stream) -> None:
    if imu is not case.clock or imu.stuck:
        return
    for stream, _, correlation, lead_s, clear in witnesses(case, imu):
        if not stream.used or stream.stuck or stream.topic == imu.topic:
            continue
        least = LEAST_FIX_LEAD_S if stream.sensor.type.geodetic else LEAST_LEAD_S
        if abs(lead_s) < least:
            case.fine(LIKELY, f"The clock of {stream.topic} is within {least} s of {imu.topic}'s.")
        elif clear:
            certainty = SURE if abs(correlation) > 0.97 else LIKELY
            shift_clock(case, stream, lead_s, certainty, "by when each saw the turns")
