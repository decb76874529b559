"""The IMU's period, its gaps, and the true times of samples that were stamped in bunches."""

from __future__ import annotations

from fusion_ros.core.kernel import inline

MIN_GAP_S = 0.2  # across less, one sample is still a fair guess at the motion
MAX_GAP_S = 60.0
LONGEST_TICK_S = 0.3
MEMORY = 0.995  # per bunch
BUNCHED_SIZE = 1.15  # the mean size of a bunch from which stamps are evened out
CATCH_UP_S = 2.0


class Pace:
    started: bool = False
    time: float = 0.0  # of the latest sample, evened out
    stamped: float = 0.0  # the same, as stamped
    used: float = -1e9  # the time of the last sample that reached the estimator
    period: float = 0.01
    gap: float = MIN_GAP_S  # a longer step is a gap
    since_gap: int = 1000
    # Fading sums over the past bunches; where stamps are true, each sample is a bunch.
    bunches: float = 0.0
    samples: float = 0.0
    seconds: float = 0.0
    # The bunch that is being gathered.
    open_samples: int = 0
    open_seconds: float = 0.0


@inline
def tick(pace: Pace, stamped: float) -> None:
    """Take in a sample's stamp, as seconds, and set `pace.time`."""
    step = stamped - pace.stamped
    pace.stamped = stamped
    if not pace.started:
        pace.started, pace.time = True, stamped
        return
    is_gap = step > pace.gap
    if not is_gap or pace.since_gap < 32:  # gaps that keep coming are the sensor's pace
        _learn(pace, min(step, 2.0))
    pace.since_gap = 0 if is_gap else pace.since_gap + 1
    if is_gap or pace.samples <= BUNCHED_SIZE * pace.bunches:
        pace.time = stamped
    else:
        # Run a little fast; a sample can't be later than its stamp, which holds the time in step.
        behind = stamped - pace.time
        pace.time = min(stamped, pace.time + pace.period * (1.0 + behind / CATCH_UP_S))


@inline
def skip_to(pace: Pace, stamped: float) -> tuple[float, float]:
    """For another sensor's stamp, which says nothing of the IMU's pace. Returns DT and GAP."""
    step = stamped - pace.used if pace.used >= 0.0 else pace.period
    pace.started, pace.time, pace.stamped, pace.used = True, stamped, stamped, stamped
    return (
        (step, 0.0) if step <= LONGEST_TICK_S else (pace.period, min(step, MAX_GAP_S) - pace.period)
    )


@inline
def _learn(pace: Pace, step: float) -> None:
    pace.open_samples += 1
    pace.open_seconds += step
    if step < 0.3 * pace.period and pace.bunches > 0.0 and pace.open_samples < 100:
        return
    pace.bunches = MEMORY * pace.bunches + 1.0
    pace.samples = MEMORY * pace.samples + pace.open_samples
    pace.seconds = MEMORY * pace.seconds + pace.open_seconds
    pace.open_samples, pace.open_seconds = 0, 0.0
    pace.period = pace.seconds / pace.samples
    pace.gap = max(MIN_GAP_S, 4.0 * pace.seconds / pace.bunches)


@inline
def interval(pace: Pace) -> tuple[float, float]:
    """DT and GAP of the latest sample, which is hereby used."""
    step = pace.time - pace.used
    first = pace.used < 0.0
    pace.used = pace.time
    if first:
        return pace.period, 0.0
    if step <= pace.gap:
        return step, 0.0
    dt = min(pace.period, step)
    return dt, min(step - dt, MAX_GAP_S)
