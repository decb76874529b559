"""Counts of what became of each sensor's samples, the state of the estimate, and what is wrong."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

from fusion_ros.core import track
from fusion_ros.core.arrays import Array
from fusion_ros.core.samples import IMU, SENSOR_NAMES
from fusion_ros.core.track import MeasurementStatus, Outcome
from fusion_ros.fusion.checks import reasons
from fusion_ros.fusion.checks.alarms import MAG_STRENGTH, TWIST_FRAME
from fusion_ros.fusion.intake import Intake
from fusion_ros.fusion.notices import Notice, Notices
from fusion_ros.fusion.wording import Words

# How long an outcome must outweigh acceptance before it is a fault and not a passing event.
PERSISTENT_S = {
    Outcome.OUTLIER: 5.0,
    Outcome.RESET: 25.0,
    Outcome.DISTURBED: 20.0,  # passing steel is no fault; a magnet trips `checks/field.py` sooner
    Outcome.DISAGREES: 5.0,
    Outcome.WRONG_SIGN: 0.5,
    Outcome.WRONG_FRAME: 0.5,
}
# A cause that a check can see as well is told by whichever sees it first.
SAME_CAUSE = {Outcome.DISTURBED: MAG_STRENGTH, Outcome.WRONG_FRAME: TWIST_FRAME}
RESET_WEIGHT_S = 10.0
AIDED_WITHIN_S = 2.5
LOST_AFTER_S = 10.0
HEADING_KNOWN_VARIANCE = 0.5**2
SILENT_AFTER_S = 5.0


@dataclass
class _Sensor:
    outcomes: list[int] = field(default_factory=lambda: [0] * len(Outcome))
    test_ratio: float = math.nan
    time: float = -math.inf
    doubt_s: dict[Outcome, float] = field(default_factory=dict)
    troubles: dict[Outcome, Notice] = field(default_factory=dict)


class Health:
    def __init__(self, words: Words, notices: Notices) -> None:
        self._words, self._notices = words, notices
        self._sensors = [_Sensor() for _ in SENSOR_NAMES]
        self.latest: Array | None = None  # rows that end with the latest estimate

    def take(self, statuses: list[MeasurementStatus]) -> None:
        for kind, time, outcome, test_ratio, _, samples, _ in statuses:
            sensor = self._sensors[kind]
            sensor.outcomes[outcome] += samples
            if test_ratio == test_ratio:  # not NaN
                sensor.test_ratio = test_ratio
            if outcome or sensor.doubt_s:
                self._weigh(kind, Outcome(outcome), min(abs(time - sensor.time), 1.0))
            sensor.time = time

    def _weigh(self, kind: int, outcome: Outcome, seconds: float) -> None:
        sensor = self._sensors[kind]
        if outcome == Outcome.ACCEPTED:
            for doubted in list(sensor.doubt_s):
                sensor.doubt_s[doubted] -= 0.2 * seconds if doubted == Outcome.RESET else seconds
                if sensor.doubt_s[doubted] <= 0.0:
                    del sensor.doubt_s[doubted]
                    sensor.troubles.pop(doubted, None)
        elif outcome in PERSISTENT_S:
            limit = PERSISTENT_S[outcome]
            doubt = sensor.doubt_s.get(outcome, 0.0)
            doubt += RESET_WEIGHT_S if outcome == Outcome.RESET else min(seconds, 0.5 * limit)
            sensor.doubt_s[outcome] = min(doubt, 1.01 * limit)
            if doubt > limit and outcome not in sensor.troubles:
                sensor.troubles[outcome] = self._words.outcome(outcome, kind, limit)
                cause = SAME_CAUSE.get(outcome, outcome.name)
                self._notices.tell((cause, kind), sensor.troubles[outcome])

    def judge_learned(self, learned: dict[str, float]) -> list[tuple[int, Notice]]:
        troubles = []
        for name, value in learned.items():
            if trouble := self._words.learned(name, value):
                self._notices.tell(name, trouble[1])
                troubles.append(trouble)
        return troubles

    def report(self, intake: Intake, learned: dict[str, float]) -> dict[str, Any]:
        troubles = intake.troubles + self.judge_learned(learned)
        inputs = {
            name: self._input(intake, kind, [notice for about, notice in troubles if about == kind])
            for kind, name in enumerate(SENSOR_NAMES)
        }
        heard = {name: it for name, it in inputs.items() if it["received"] or name == "imu"}
        estimate = self._estimate(intake.blocked)
        estimate |= {name: _finite(value) for name, value in learned.items()}
        return {"inputs": heard, "estimate": estimate, "warnings": self._notices.warnings()}

    def _input(self, intake: Intake, kind: int, troubles: list[Notice]) -> dict[str, Any]:
        tally, sensor = intake.state.tally, self._sensors[kind]
        counts = [int(n) for n in tally.counts[kind * reasons.COUNT : (kind + 1) * reasons.COUNT]]
        rejected = Counter(dict(zip(reasons.NAMES[1:], counts[1:], strict=True)))
        for outcome in list(Outcome)[Outcome.OUTLIER :]:
            rejected[outcome.name.lower()] += sensor.outcomes[outcome]
        used = sensor.outcomes[Outcome.ACCEPTED] + sensor.outcomes[Outcome.RESET]
        seconds = float(tally.seconds[kind])
        rate = float(tally.steps[kind]) / seconds if seconds > 0.0 else None
        age = max(float(intake.state.pace.time - tally.arrived[kind]), 0.0)

        troubles = [*troubles, *sensor.troubles.values()]
        if not sum(counts):
            troubles.append(Notice("warning", "Nothing has come yet."))
        elif rate and age > max(SILENT_AFTER_S, 5.0 / rate) and SENSOR_NAMES[kind] != "set_pose":
            troubles.append(Notice("warning", f"Nothing has come for {age:.0f} s."))
        level, message = troubles[0] if troubles else ("ok", "OK")
        report = {
            "topic": self._words.topic(kind),
            "level": level,
            "message": message,
            "rate_hz": rate,
            "age_s": age if sum(counts) else None,
            "received": sum(counts),
            "accepted": counts[reasons.OK] if kind == IMU else used,
            "rejected": {reason: count for reason, count in rejected.items() if count},
            "test_ratio": _finite(sensor.test_ratio),
        }
        return report | ({"clipped": int(intake.state.clipping.count)} if kind == IMU else {})

    def _estimate(self, blocked: Notice | None) -> dict[str, Any]:
        if blocked or self.latest is None:
            level, message = blocked or ("warning", "Waiting for the IMU.")
            return {
                "level": level,
                "state": "blocked" if blocked else "starting",
                "message": message,
                **dict.fromkeys(("dead_reckoning_s", "gyro_bias", "accel_bias")),
            }
        row = self.latest[-1].tolist()
        level, state, message = _describe(row)
        unaided = row[track.UNAIDED_S]
        return {
            "level": level,
            "state": state,
            "message": message,
            "dead_reckoning_s": _finite(unaided) if unaided > AIDED_WITHIN_S else 0.0,
            "gyro_bias": row[track.GYRO_BIAS : track.GYRO_BIAS + 3],
            "accel_bias": row[track.ACCEL_BIAS : track.ACCEL_BIAS + 3],
        }


def _describe(row: list[float]) -> tuple[str, str, str]:
    """The level, the state and the message of an estimate."""
    unaided = row[track.UNAIDED_S]
    if AIDED_WITHIN_S < unaided < math.inf:
        level = "warning" if unaided > LOST_AFTER_S else "ok"
        return level, "dead reckoning", f"Dead reckoning for {unaided:.0f} s."
    if row[track.ATTITUDE_COV + 5] > HEADING_KNOWN_VARIANCE:
        if unaided < math.inf:
            text = "The heading is unknown until the robot moves, and turns or changes speed."
            return "warning", "heading unknown", text
        return "ok", "heading unknown", "The heading is relative to the start: no compass or fix."
    if unaided < math.inf:
        return "ok", "aided", "Aided."
    if math.isnan(row[track.POSITION]):
        return "ok", "attitude only", "The attitude is known, the position is not."
    return "ok", "dead reckoning", "Dead reckoning since the start."


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None
