"""What says how the robot moves in its own axes: wheels, odometry, and going where it points."""

from __future__ import annotations

import cmath
import math

from fusion_ros.core import samples
from fusion_ros.core.arrays import Array
from fusion_ros.core.kernel import inline
from fusion_ros.estimators.attitude.state import fields, follow, squared
from fusion_ros.estimators.attitude.statuses import (
    ACCEPTED,
    NOT_USED,
    OUTLIER,
    RESET,
    WRONG_FRAME,
    WRONG_SIGN,
    Finding,
)
from fusion_ros.estimators.complementary import blend, channel, heading, places, strapdown
from fusion_ros.estimators.complementary.channel import HEIGHT, LEVEL, TURN, VELOCITY, Channels
from fusion_ros.geometry.spatial import (
    Vector,
    put,
    quaternion_at,
    rotate,
    scale,
    subtract,
    unrotate,
    vector_at,
    wrap,
)

SLIP = 0.05  # of the speed, from slip and from the IMU's mounting
LEAST_NOISE = 0.03  # m/s
CRAWL = 0.25  # m/s
SIDESLIP = 0.03  # rad between the course and the nose
ERROR_S = 0.5  # for how long an error of the blend's course or turn lasts
LATENCY_S = 0.2  # fixes may be stamped this late, and then `turn` trails in a bend
TURNING_S = 5.0
COMPASS_MARGIN = 0.05  # rad
LONGEST_STEP_S = 1.0  # between two poses of an odometry

WHEEL_FAILING, ODOMETRY_FAILING, LAST_POSITION, LAST_TIME, _COURSE = fields(places.END, 1, 1, 3, 1)
USE_COURSE, WHEELED, LEAST_SPEED, DISPUTED, RATE_POWER, END = fields(_COURSE, 1, 1, 1, 1, 1)


@inline
def take_wheel(x: Array, z: Channels, row: Array) -> Finding:
    forward, left, _ = vector_at(row, samples.VECTOR)
    if not math.isfinite(row[samples.STD]):
        return NOT_USED
    left = left if math.isfinite(row[samples.STD + 1]) else 0.0
    std = row[samples.STD]
    sideways = abs(left) / (places.GATE * math.hypot(max(std, LEAST_NOISE), SLIP * forward))
    if x[WHEELED] and sideways > 1.0:
        return WRONG_FRAME, sideways, (0.0, left, 0.0), 2
    if 0.0 < abs(forward) < CRAWL and row[samples.TIME] - x[places.SEEN_TIME] < blend.FRESH_S:
        std = max(std, 2.0 * CRAWL)  # a wrong sign can't be seen yet, and must not draw us along
    velocity = (forward, 0.0 if x[WHEELED] else left, 0.0)
    return _take_body_velocity(x, z, row, velocity, std, WHEEL_FAILING, 0.0)


@inline
def take_odometry(x: Array, z: Channels, row: Array) -> Finding:
    """Only the step between two poses counts, so their frame may lie anywhere, and drift."""
    position, span = vector_at(row, samples.VECTOR), row[samples.TIME] - x[LAST_TIME]
    if math.isnan(position[0]):  # it gives a twist and no pose
        twist = vector_at(row, samples.TWIST)
        return _take_body_velocity(x, z, row, twist, LEAST_NOISE, ODOMETRY_FAILING, 0.0)
    step = subtract(position, vector_at(x, LAST_POSITION))
    put(x, LAST_POSITION, position)
    x[LAST_TIME] = row[samples.TIME]
    if not 1e-4 < span <= LONGEST_STEP_S:
        return NOT_USED
    velocity = scale(unrotate(quaternion_at(row, samples.QUATERNION), step), 1.0 / span)
    std = min(row[samples.STD], 0.02) / span  # a stated accuracy is that of the pose, not the step
    return _take_body_velocity(x, z, row, velocity, std, ODOMETRY_FAILING, 0.5 * span)


@inline
def _take_body_velocity(
    x: Array, z: Channels, row: Array, body: Vector, std: float, failing: int, age: float
) -> Finding:
    """The measurement is `velocity − turn · measured = 0`, for a time `age` before the row's."""
    time = row[samples.TIME]
    ahead = places.prepare(x, z, blend.OWN_FRAME, time) - age
    attitude = strapdown.attitude_at(x, time)
    east, north, up = rotate(attitude, subtract(body, places.swing(x, row)))
    force = complex(x[strapdown.FORCE], x[strapdown.FORCE + 1])
    measured, velocity = complex(east, north), channel.value(z, LEVEL, VELOCITY)
    h = (0j, 1.0 + 0j, ahead + 0j, force * ahead - measured)
    excess, doubt = channel.expect(z, LEVEL, h)
    noise = min(max(std, LEAST_NOISE), 1e3) ** 2 + SLIP**2 * squared(measured)
    gate = places.GATE * math.sqrt(doubt + noise)
    # Speeds must agree too, or spinning wheels would pass for a `turn` of zero.
    speed_gate = places.GATE * math.sqrt(channel.variance(z, LEVEL, VELOCITY) + noise)
    speed_ratio = abs(abs(measured) - abs(velocity)) / (speed_gate + abs(force * ahead))
    ratio = max(abs(excess) / gate, speed_ratio)
    innovation = (-excess.real, -excess.imag, 0.0)
    if places.is_lost(x, failing, time, ratio) and time - x[blend.AIDED_TIME] > places.LOST_S:
        blend.start(x, z, x[blend.MODE], time)
        return RESET, ratio, innovation, 2
    if ratio > 1.0:
        outcome = OUTLIER
        if_negated = abs(velocity + channel.value(z, LEVEL, TURN) * measured)
        if if_negated < min(gate, 0.5 * abs(velocity)):
            outcome = WRONG_SIGN
        elif speed_ratio < 1.0 and abs(body[1]) > speed_gate:
            outcome = WRONG_FRAME
        return outcome, ratio, innovation, 2
    channel.pull(z, LEVEL, h, -excess, doubt + noise)
    rise = up - channel.value(z, HEIGHT, VELOCITY).real
    total = channel.variance(z, HEIGHT, VELOCITY) + 10.0 * noise
    places.pull_gently(z, (0j, 1.0 + 0j, 0j, 0j), rise, total)
    x[blend.AIDED_TIME] = time
    return ACCEPTED, ratio, innovation, 2


@inline
def steer_heading(x: Array, z: Channels, time: float, rate: float, span: float) -> None:
    """Lead the heading by the course, or by the blend's `turn` if no compass agrees with that."""
    if x[blend.MODE] != blend.ENU or time - x[places.SEEN_TIME] > blend.FRESH_S:
        return
    blend.adopt_heading(x, z)
    rate_power = follow(x, RATE_POWER, rate * rate, span, TURNING_S)
    sure = blend.is_sure_of_turn(x, z, time)
    turn, accuracy = channel.value(z, LEVEL, TURN), channel.variance(z, LEVEL, TURN)
    if _follow_course(x, z, time, span, turn if sure else 0j) or not sure:
        return
    accuracy += LATENCY_S**2 * rate_power
    error = wrap(cmath.phase(turn) - x[heading.ANGLE])
    if time - x[heading.COMPASS_TIME] < heading.LEAD_S:
        margin = COMPASS_MARGIN + 3.0 * math.sqrt(accuracy)
        if abs(wrap(error - x[heading.DEVIATION])) > margin:
            x[DISPUTED] = 1.0
        if not x[DISPUTED]:
            return
    heading.follow_leader(x, time, error, accuracy, accuracy * (1.0 + ERROR_S / span))


@inline
def _follow_course(x: Array, z: Channels, time: float, span: float, turn: complex) -> bool:
    """The nose points along the course, or against it if the `turn` or the heading says so."""
    velocity, doubt = channel.value(z, LEVEL, VELOCITY), channel.variance(z, LEVEL, VELOCITY)
    least = x[LEAST_SPEED] if x[USE_COURSE] else 0.0
    if not (x[USE_COURSE] or x[WHEELED]) or squared(velocity) <= least**2:
        return False
    accuracy = SIDESLIP**2 + doubt / squared(velocity)
    if accuracy > (0.5 if x[USE_COURSE] else 0.1) ** 2:
        return False
    if turn == 0j and not x[USE_COURSE]:
        if heading.variance(x) > 0.5**2:
            return False
        turn = cmath.rect(1.0, x[heading.ANGLE])
    east, north, _ = rotate(quaternion_at(x, strapdown.ATTITUDE), (1.0, 0.0, 0.0))
    course = velocity * complex(east, -north)  # as a turn of the level frame
    if (course * turn.conjugate()).real < 0.0:
        course = -course
    error = wrap(cmath.phase(course) - x[heading.ANGLE])
    heading.follow_leader(x, time, error, accuracy, accuracy * (1.0 + ERROR_S / span))
    return True
