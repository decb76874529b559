"""Several IMUs: one is followed, and the others stand by, aligned to it, and check it.

Each is compared by its recent mean with the median of all. Where only two can vote, the third voice
is what they last agreed on, which fades to what a robot usually feels. The one that is followed is
passed on as `imu` would have read it, so that the filter's biases hold through a change.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np

from fusion_ros.core import reasons
from fusion_ros.core.arrays import Array, IntArray
from fusion_ros.core.kernel import inline, kernel
from fusion_ros.core.record import block, boxed, record, records
from fusion_ros.core.samples import (
    ACCEL,
    GYRO,
    IMU,
    KIND,
    SOURCE,
    STATUS,
    STD,
    TALLY,
    VECTOR,
    Samples,
)
from fusion_ros.fusion.checker import News, cut
from fusion_ros.fusion.mounting import Mount
from fusion_ros.fusion.screen import REASON
from fusion_ros.geometry.level import STANDARD_GRAVITY
from fusion_ros.geometry.spatial import add, cross, length, put, scale, subtract, times, vector_at
from fusion_ros.sensors.imu import Imu

# What is compared: the rates, the rates again over longer, which shows a small bias, and the force.
AXIS = (0, 1, 2, 0, 1, 2, 3, 4, 5)
MEAN_S = (0.1, 0.1, 0.1, 1.0, 1.0, 1.0, 0.1, 0.1, 0.1)
AT_REST = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, STANDARD_GRAVITY)
# Two sound IMUs differ by this much, by a share of the reading, and by a share of how hard their
# readings shake, which each filters and aliases in its own way.
TOLERANCE = (0.06, 0.06, 0.06, 0.025, 0.025, 0.025, 1.0, 1.0, 1.5)  # rad/s and m/s²
SCALE_SHARE = (0.1, 0.1, 0.1, 0.03, 0.03, 0.03, 0.1, 0.1, 0.1)
SHAKE_SHARE = (1.0, 1.0, 1.0, 0.2, 0.2, 0.2, 1.0, 1.0, 4.0)
FIRST_TOLERANCE, FIRST_S = 0.12, 3.0  # rad/s, of biases that are yet to be aligned
ALIGN_S = 30.0
SILENT_S = 0.05  # or three periods
HELD_S, ALL_HELD_S = 0.15, 1.0
REPAY_S = 0.1
LARGEST_DEBT = (0.2, 2.0)  # rad and m/s; more comes from samples that were dropped as spikes
USUAL_S, STRAIN_S = 1.0, 2.0
LEAST_STRAIN = (0.02, 0.1)  # one tolerance for 0.04 s, and for 0.2 s
FAR = 0.8  # tolerances
NAMED_S = 3.0
CALM_S = 1.0  # after agreeing for so long, an earlier IMU is followed again
LARGEST = 1e7
RATES, FORCE = range(2)  # the parts of a reading, which are voted on apart
SOUND, FROZEN, FAR_OFF = range(3)
KEYS = ("", "frozen_axis", "outvoted")


class Unit:
    """One IMU. Its readings are six numbers, in base_link's axes at the place of `imu`."""

    kind: int = 0
    enabled: bool = True
    channels: int = 9  # of `AXIS`; 6 for a gyro alone
    offset_ns: int = 0
    gyro: Array = block(9)  # the matrices and biases of its calibration
    accel: Array = block(9)
    bias: Array = block(6)
    lever: Array = block(3)  # to `imu`

    stamp_ns: int = 0
    period: float = 0.01
    samples: int = 0
    silent_s: float = 1e9  # by the stamps of the others
    raw: Array = block(6)
    reading: Array = block(6)
    offset: Array = block(6)  # from an earlier IMU
    aligned_s: float = 0.0
    mean: Array = block(9)
    shaking: Array = block(6)  # how far readings have lately been from the mean
    held_s: Array = block(6)
    distance: Array = block(2)  # of each part from the vote, in tolerances; zero while all agree
    strain: Array = block(2)  # its fading square
    frozen: bool = False
    calm_s: float = 0.0
    doubt_s: float = 0.0
    fault: int = SOUND


class Vote:
    followed: IntArray = block(2, 0)  # for each part; that of the rates gives the time
    usual: Array = block(9)
    wheel_rate: float = 0.0
    wheel_age_s: float = 1e9
    debt: Array = block(6)  # the angle and the velocity that a faulty IMU has left out
    # The calibration of `imu`, undone.
    gyro: Array = block(9)
    accel: Array = block(9)


@kernel
def vote(
    box: Sequence[Vote], units: Sequence[Unit], wheels: IntArray, stamps: IntArray, rows: Array
) -> IntArray:
    """Turn each IMU's row into one of `imu`, or one that is only counted. Returns their faults."""
    v, faults = box[0], np.full(len(rows), -1, np.int64)
    for index in range(len(rows)):
        row, kind = rows[index], int(rows[index, KIND])
        if kind in wheels and row[REASON] == reasons.OK and row[STD + 2] < math.inf:
            v.wheel_rate, v.wheel_age_s = float(row[VECTOR + 2]), 0.0
        for own in range(len(units)):
            if units[own].kind == kind:
                reason = _judge(v, units, own, int(stamps[index]), row)
                row[SOURCE], row[REASON], row[KIND] = kind, reason, TALLY
                if own == v.followed[RATES] and reason == reasons.OK:
                    _pass_on(v, units, row)
                    stamps[index] += units[own].offset_ns * (stamps[index] != 0)
                faults[index] = units[own].fault
    return faults


@inline
def _judge(v: Vote, units: Sequence[Unit], own: int, stamp: int, row: Array) -> int:
    u = units[own]
    if not u.enabled:
        return reasons.DISABLED
    if not _is_reading(row, GYRO):
        return reasons.INVALID
    step = ((stamp >> 1) - (u.stamp_ns >> 1)) / 5e8  # halved, so that no difference overflows
    if u.samples and 0.0 <= step < 1.0:
        u.period += (max(step, 1e-4) - u.period) * max(1.0 / u.samples, 0.02)
    u.stamp_ns, u.samples, dt = stamp, u.samples + 1, u.period
    _take(u, units[v.followed[RATES]], row, dt)
    u.silent_s = 0.0
    alive = _alive(units)
    for i in range(len(units)):
        if i != own and (own == alive[0] or i == alive[0]):  # one of them keeps the time
            units[i].silent_s += dt
    _compare(v, units, own, alive, dt)
    _weigh(v, u, own, dt)
    lead = units[v.followed[RATES]]
    if own > v.followed[RATES] and _is_alive(lead) and u.calm_s and lead.calm_s:
        _align(u, lead, dt)
    v.wheel_age_s += dt * (own == v.followed[RATES])
    for part in (RATES, FORCE):
        _choose(v, units, own, part)
    is_out = u.doubt_s > 0.5 * NAMED_S and own != v.followed[RATES]
    return (reasons.FROZEN if u.frozen else reasons.OUTVOTED) if is_out else reasons.OK


@inline
def _is_reading(row: Array, first: int) -> bool:
    return bool(abs(row[first]) + abs(row[first + 1]) + abs(row[first + 2]) < LARGEST)


@inline
def _is_alive(u: Unit) -> bool:
    return u.enabled and u.samples > 0 and u.silent_s <= max(SILENT_S, 3.0 * u.period)


# numba drops the stores into a record's arrays from a kernel that has a comprehension. These two
# store nothing.
@inline
def _alive(units: Sequence[Unit]) -> list[int]:
    return [i for i in range(len(units)) if _is_alive(units[i])]


@inline
def _insert_in_order(values: list[float], value: float) -> None:
    """numba's own sort takes seconds to compile."""
    values.append(value)
    for i in range(len(values) - 1, 0, -1):
        if values[i] < values[i - 1]:
            values[i], values[i - 1] = values[i - 1], values[i]


@inline
def _poll(
    units: Sequence[Unit], alive: list[int], own: int, c: int
) -> tuple[list[float], float, float]:
    """On one channel: the sorted means, the tolerance, and the shortest that a reading has held."""
    peers = [i for i in alive if c < units[i].channels and (i == own or not units[i].frozen)]
    means = [float(units[peers[0]].mean[c])]
    for i in peers[1:]:
        _insert_in_order(means, float(units[i].mean[c]))
    size = min([abs(it - AT_REST[c]) for it in means])
    shaking = min([length(vector_at(units[i].shaking, AXIS[c] // 3 * 3)) for i in peers])
    tolerance = TOLERANCE[c] + SCALE_SHARE[c] * size + SHAKE_SHARE[c] * shaking
    if AXIS[c] < 3 and min([units[i].samples * units[i].period for i in peers]) < FIRST_S:
        tolerance += FIRST_TOLERANCE
    return means, tolerance, min([float(units[i].held_s[AXIS[c]]) for i in peers])


@inline
def _take(u: Unit, lead: Unit, row: Array, dt: float) -> None:
    is_new = u.samples == 1 or not _is_alive(u)
    joins = is_new and lead.kind != u.kind and _is_alive(lead)
    rate = subtract(times(u.gyro, vector_at(row, GYRO)), vector_at(u.bias, 0))
    force = subtract(times(u.accel, vector_at(row, ACCEL)), vector_at(u.bias, 3))
    u.calm_s *= not is_new
    lever, spin_up = vector_at(u.lever, 0), subtract(rate, vector_at(u.reading, 0))
    force = add(force, cross(rate, cross(rate, lever)))
    force = add(force, cross(scale(spin_up, 0.0 if is_new else 1.0 / dt), lever))
    u.channels = 9 if _is_reading(row, ACCEL) and row[STATUS] != -1.0 else 6
    put(u.reading, 0, (*rate, *force))
    for axis in range(u.channels - 3):
        u.held_s[axis] = u.held_s[axis] + dt if row[GYRO + axis] == u.raw[axis] else 0.0
        u.raw[axis] = row[GYRO + axis]
    for c in range(u.channels):
        step = u.reading[AXIS[c]] - u.offset[AXIS[c]] - u.mean[c]
        gain = min(dt / MEAN_S[c], 1.0)
        u.mean[c] += step * (1.0 if is_new else gain)
        if joins and c < lead.channels:  # it has no past of its own to compare
            u.mean[c] = lead.mean[c]
        if MEAN_S[c] == MEAN_S[0]:
            faded = u.shaking[AXIS[c]] * (1.0 - 0.3 * gain)
            u.shaking[AXIS[c]] = max(0.6 * abs(step) * (not is_new), faded)


@inline
def _compare(v: Vote, units: Sequence[Unit], own: int, alive: list[int], dt: float) -> None:
    u, is_frozen, all_held = units[own], False, len(alive) > 1
    u.distance[RATES] = u.distance[FORCE] = 0.0
    for c in range(u.channels):
        means, tolerance, least_held_s = _poll(units, alive, own, c)
        part, held_s, apart = c // 6, u.held_s[AXIS[c]], (means[-1] - means[0]) / tolerance
        is_held = held_s > max(HELD_S, 4.0 * dt, 2.0 * least_held_s)
        is_frozen = is_frozen or (is_held and (u.frozen or apart > 0.25))
        all_held = all_held and is_held and held_s > ALL_HELD_S
        if own == v.followed[part]:
            _expect(v, c, float(u.mean[c]), apart > 1.0 or u.samples * dt < 0.5, dt)
        if apart > 1.0:
            if len(means) % 2 == 0:
                _insert_in_order(means, float(v.usual[c]))
            distance = abs(u.mean[c] - means[len(means) // 2]) / tolerance
            u.distance[part] = max(u.distance[part], min(distance, 5.0))
    u.frozen = is_frozen or all_held


@inline
def _weigh(v: Vote, u: Unit, own: int, dt: float) -> None:
    """Gather the evidence against an IMU."""
    is_wrong = u.frozen
    for part in (RATES, FORCE):
        u.strain[part] += (u.distance[part] ** 2 - u.strain[part]) * min(dt / STRAIN_S, 1.0)
        is_wrong = is_wrong or (u.distance[part] > FAR and own != v.followed[part])
    u.calm_s = 0.0 if u.frozen or u.distance[RATES] or u.distance[FORCE] else u.calm_s + dt
    u.doubt_s = min(max(u.doubt_s + (dt if is_wrong else -0.5 * dt), 0.0), 1.5 * NAMED_S)
    if u.doubt_s > NAMED_S and u.fault == SOUND:
        u.fault = FROZEN if u.frozen else FAR_OFF
    elif u.doubt_s == 0.0:
        u.fault = SOUND


@inline
def _align(u: Unit, lead: Unit, dt: float) -> None:
    """In a manoeuvre, scale and timing would pass for an offset."""
    turning = length(vector_at(u.mean, 0)) + length(vector_at(u.shaking, 0))
    weight = dt / (1.0 + (turning / TOLERANCE[0]) ** 2)
    u.aligned_s = min(u.aligned_s + weight, ALIGN_S)
    gain = weight / (u.aligned_s + weight + 3.0 * dt)
    for c in range(min(u.channels, lead.channels)):
        if MEAN_S[c] == MEAN_S[0]:
            # Once aligned, it moves too slowly to hide the start of a fault.
            most = TOLERANCE[c] * (0.1 if u.samples * dt > FIRST_S else 10.0)
            shift = min(max(u.mean[c] - lead.mean[c], -most), most) * gain
            u.offset[AXIS[c]] += shift
            u.mean[c] -= shift
            if c < 3:
                u.mean[c + 3] -= shift


@inline
def _expect(v: Vote, c: int, followed: float, is_split: bool, dt: float) -> None:
    if AXIS[c] == 2 and v.wheel_age_s < 0.5:
        v.usual[c] += (v.wheel_rate - v.usual[c]) * min(dt / MEAN_S[c], 1.0)
    elif is_split:
        v.usual[c] += (AT_REST[c] - v.usual[c]) * min(dt / USUAL_S, 1.0)
    else:
        v.usual[c] += (followed - v.usual[c]) * min(dt / MEAN_S[c], 1.0)


@inline
def _choose(v: Vote, units: Sequence[Unit], own: int, part: int) -> None:
    """An IMU takes over the rates, or the force, at its own sample."""
    u, lead = units[own], units[v.followed[part]]
    is_awaited = lead.enabled and not lead.samples and u.samples * u.period < 0.2
    if own == v.followed[part] or u.frozen or is_awaited or u.channels <= 6 * part:
        return
    is_strained = lead.strain[part] > 2.0 * u.strain[part] + LEAST_STRAIN[part]
    is_better = lead.frozen or (is_strained and lead.distance[part] > FAR)
    is_back = own < v.followed[part] and min(u.calm_s, lead.calm_s) > CALM_S and not u.doubt_s
    is_gone = not _is_alive(lead) or lead.channels <= 6 * part
    if is_gone or is_better or is_back or (lead.fault != SOUND and not u.doubt_s):
        v.followed[part] = own
    if is_better and not is_gone:
        # A fading mean times its span is an integral: this is what went wrong before the vote.
        for c in range(3 + 3 * part, 6 + 3 * part):
            debt = (u.mean[c] - lead.mean[c]) * MEAN_S[c]
            v.debt[AXIS[c]] = debt if abs(debt) < LARGEST_DEBT[part] else 0.0


@inline
def _pass_on(v: Vote, units: Sequence[Unit], row: Array) -> None:
    first, dt = units[0], units[v.followed[RATES]].period
    row[KIND] = IMU
    if not v.followed[RATES] and not v.followed[FORCE] and np.abs(v.debt[:]).max() < 1e-6:
        return
    reading = np.empty(6)
    for axis in range(6):
        u, repaid = units[v.followed[axis // 3]], v.debt[axis] * min(dt / REPAY_S, 1.0)
        v.debt[axis] -= repaid
        reading[axis] = u.reading[axis] - u.offset[axis] + first.bias[axis] + repaid / dt
    put(row, GYRO, times(v.gyro, vector_at(reading, 0)))
    put(row, ACCEL, times(v.accel, vector_at(reading, 3)))
    feeling = units[v.followed[FORCE]]
    row[STATUS] = 0.0 if feeling.channels == 9 and _is_alive(feeling) else -1.0


class ImuVote:
    def __init__(self, imus: Mapping[int, Imu], wheels: Sequence[int]) -> None:
        self._imus, self._wheels = imus, np.array(wheels, np.int64)
        self._vote, self._units = record(Vote), records(Unit, len(imus))
        self._boxed, self._faults = boxed(self._vote), dict.fromkeys(imus, SOUND)
        self._vote.usual[:] = AT_REST

    def mount(self, mounts: Mapping[int, Mount]) -> None:
        first = self._imus[IMU]
        for unit, (kind, imu) in zip(self._units, self._imus.items(), strict=True):
            unit.kind = kind
            unit.offset_ns = round((imu.settings.time_offset - first.settings.time_offset) * 1e9)
            unit.gyro[:], unit.accel[:] = (it.ravel().tolist() for it in imu.matrices)
            unit.bias[:], unit.offset[:], unit.samples = imu.biases.tolist(), [0.0] * 6, 0
            unit.aligned_s = 0.0
            unit.lever[:] = subtract(mounts[IMU].position, mounts[kind].position)
        inverses = (np.linalg.inv(it).ravel().tolist() for it in first.matrices)
        self._vote.gyro[:], self._vote.accel[:] = inverses

    def select(self, samples: Samples) -> list[Samples | News]:
        stamps, rows = samples.stamp_ns.copy(), samples.rows.copy()
        for unit, (kind, imu) in zip(self._units, self._imus.items(), strict=True):
            unit.enabled = imu.settings.enabled
            if imu.is_gyro_alone:
                rows[rows[:, KIND] == kind, STATUS] = -1.0
        faults, found = vote(self._boxed, self._units, self._wheels, stamps, rows), []
        is_calm = not any(self._faults.values()) and faults.max(initial=0) == SOUND
        for index in [] if is_calm else np.flatnonzero(faults >= 0).tolist():
            kind, fault = int(rows[index, SOURCE]), int(faults[index])
            if fault != self._faults[kind]:
                news = self._imus[kind].fault(KEYS[fault], 0.0) if fault else None
                found.append((index, News(kind, KEYS[fault or self._faults[kind]], news)))
                self._faults[kind] = fault
        return cut(Samples(stamps, rows), np.ones(len(rows), bool), found)
