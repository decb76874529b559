"""Stamps that are of no use, and clocks that are far apart."""

from __future__ import annotations

import numpy as np

from fusion_ros.commands.inspect.case import LIKELY, SURE, Case
from fusion_ros.commands.inspect.streams import Stream
from fusion_ros.core.errors import FusionError
from fusion_ros.logs.folder import Span

# A sample may well be recorded this much later than another; one that is further off is not.
MOST_BEHIND_S, MOST_AHEAD_S = 1.0, 0.5


def check_stamps(case: Case, imu: Stream) -> None:
    if not imu.stuck or case.settings.constant_dt or imu is not case.clock:
        return
    cause = (
        f"The stamps on {imu.topic} are all {'the same' if imu.samples.stamp_ns[-1] else 'zero'}"
    )
    period = (
        0.0 if imu.arrival_ns is None else np.ptp(imu.arrival_ns) / (len(imu.samples) - 1) / 1e9
    )
    if not 1e-5 < period <= 1.0:
        raise FusionError(f"{cause}. Give the IMU's period with --set constant_dt=SECONDS.")
    text = f"{cause}. By the record times, it runs at {1.0 / period:.1f} Hz."
    case.problem(SURE, text, {"constant_dt": float(f"{period:.6g}")})


def shift_clock(case: Case, stream: Stream, lead_s: float, certainty: str, evidence: str) -> None:
    group = stream.sensor.clock.name
    offset = getattr(case.settings, group).time_offset
    side = "ahead of" if lead_s > 0 else "behind"
    case.problem(
        certainty,
        f"The clock of {stream.topic} is {abs(lead_s):.2f} s {side}"
        f" that of {case.clock.topic}, {evidence}.",
        {f"{group}.time_offset": round(offset - lead_s, 3)},
    )


def check_clock(case: Case, stream: Stream) -> None:
    """Offsets that show without any motion. Smaller ones are found from the turns."""
    clock, owner = case.clock, stream.sensor.owner
    if (clock.is_imu and clock.stuck) or any(owner and it.kind == owner.kind for it in case.chosen):
        return
    if stream.stuck:
        case.note(SURE, f"The stamps on {stream.topic} stand still. Mend its driver.")
    elif clock.age_s is not None and stream.age_s is not None:
        offsets = case.offsets
        lead_s = clock.age_s - stream.age_s + offsets[stream.kind] - offsets[clock.kind]
        if not -MOST_BEHIND_S <= lead_s <= MOST_AHEAD_S:
            certainty = SURE if abs(lead_s) > 2.0 * MOST_BEHIND_S else LIKELY
            shift_clock(case, stream, lead_s, certainty, "by the record times")
    else:
        _compare_spans(case, stream)


def _compare_spans(case: Case, stream: Stream) -> None:
    own, imu = (Span(t[0], t[-1], len(t)) for t in map(case.seconds, (stream, case.clock)))
    never_meet = own.first > imu.last or imu.first > own.last
    if lead_s := own.lead_over(imu) or never_meet * float(own.first - imu.first):
        why = "as they never overlap" if never_meet else "as it starts and ends that far off"
        shift_clock(case, stream, lead_s, LIKELY, why)
