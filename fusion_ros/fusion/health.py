"""Counts of what became of each sensor's samples, the state of the estimate, and what is wrong."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

from fusion_ros.core import reasons, track
from fusion_ros.core.arrays import Array
from fusion_ros.core.samples import IMU
from fusion_ros.core.track import Fault, MeasurementStatus, Outcome
from fusion_ros.fusion.intake import Intake
from fusion_ros.fusion.notices import Notice, Notices
from fusion_ros.fusion.wording import Words
from fusion_ros.sensors.instance import Instance

# How long an outcome must outweigh acceptance before it is a fault and not a passing event.
PERSISTENT_S = {
    Outcome.OUTLIER: 5.0,
    Outcome.RESET: 25.0,
    Outcome.DISTURBED: 20.0,  # passing steel is no fault; a magnet trips the check sooner
    Outcome.DISAGREES: 5.0,
    Outcome.WRONG_SIGN: 2.0,  # wheels that brake hard on grass turn backwards for less
    Outcome.WRONG_FRAME: 0.5,
}
FAULT_STANDS_S = 5.0  # after the last status that carried it
RESET_WEIGHT_S = 10.0
AIDED_WITHIN_S = 2.5
LOST_AFTER_S = 10.0
HEADING_KNOWN_VARIANCE = 0.5**2
SILENT_AFTER_S, STOPPED_S = 5.0, 2.0


@dataclass
class _Sensor:
    outcomes: list[int] = field(default_factory=lambda: [0] * len(Outcome))
    test_ratio: float = math.nan
    time: float = -math.inf
    doubt_s: dict[Outcome, float] = field(default_factory=dict)
    troubles: dict[Outcome, Notice] = field(default_factory=dict)
    faults: dict[str, tuple[Notice, float]] = field(default_factory=dict)  # and when last seen


class Health:
    def __init__(self, intake: Intake, words: Words, notices: Notices) -> None:
        self._intake, self._words, self._notices = intake, words, notices
        self._sensors = {kind: _Sensor() for kind in intake.channels}
        self._errors: dict[int, Notice] = {}  # that have put a sensor out of use for good
        every = list(intake.checker.instances.values())
        twins = Counter(it.type for it in every)
        self._watched = [it for it in every if it.type.inertial or twins[it.type] > 1]
        self.latest: Array | None = None  # rows that end with the latest estimate

    @property
    def error(self) -> Notice | None:
        """Why a sensor is out of use for good, if one is."""
        found = [*self._errors.values(), *(notice for _, notice in self._intake.troubles)]
        return next((notice for notice in found if notice.level == "error"), None)

    def restart(self) -> None:
        """The estimator is a new one, and its time may have started again."""
        self.latest = None
        for sensor in self._sensors.values():
            sensor.faults.clear()

    def take(self, statuses: list[MeasurementStatus]) -> None:
        for kind, time, outcome, test_ratio, _, samples, fault in statuses:
            sensor = self._sensors[kind]
            if fault:
                self._take_fault(kind, fault, time)
            if not samples:
                continue
            sensor.outcomes[outcome] += samples
            if test_ratio == test_ratio:  # not NaN
                sensor.test_ratio = test_ratio
            if outcome or sensor.doubt_s:
                self._weigh(kind, Outcome(outcome), min(abs(time - sensor.time), 1.0))
            sensor.time = time

    def _take_fault(self, kind: int, fault: Fault, time: float) -> None:
        notice, faults = self._tell(kind, fault), self._sensors[kind].faults
        if fault.level == "error":
            self._errors.setdefault(kind, notice)
        elif fault.level != "info":
            faults[fault.key] = notice, max(time, faults.get(fault.key, (notice, time))[1])

    def _tell(self, kind: int, fault: Fault) -> Notice:
        """A cause that both a check and the estimator can see is told by the first to see it."""
        notice = self._words.notice(kind, fault)
        self._notices.tell((kind, fault.key), notice)
        return notice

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
                own = self._intake.checker.sensors[kind]
                fault = self._words.fault(kind, own, outcome.name.lower(), limit)
                sensor.troubles[outcome] = self._tell(kind, fault)

    def name_the_silent(self) -> None:
        """Tell of an IMU that has stopped, or of another sensor whose twin carries on."""
        intake = self._intake
        heard = [it for it in self._watched if intake.channels[it.kind].tally.steps > 0.0]
        for it in heard:
            tally = intake.channels[it.kind].tally
            age, period = intake.state.pace.time - tally.arrived, tally.seconds / tally.steps
            limit = max(STOPPED_S if it.type.inertial else SILENT_AFTER_S, 5.0 * period)
            if age > limit and intake.checker.instances[it.kind].settings.enabled:
                self._notices.tell((it.kind, "stopped"), self._words.stopped(it.kind))

    def report(self, learned: dict[str, float]) -> dict[str, Any]:
        intake, inputs = self._intake, {}
        self.name_the_silent()
        troubles = [*self._errors.items(), *intake.troubles]
        for kind, it in intake.checker.instances.items():
            if kind == IMU or not it.is_standard or any(intake.channels[kind].tally.counts):
                inputs[it.name] = self._input(it, [one for about, one in troubles if about == kind])
        estimate = self._estimate(intake.blocked)
        estimate |= {name: _finite(value) for name, value in learned.items()}
        return {"inputs": inputs, "estimate": estimate, "warnings": self._notices.warnings()}

    def _standing_faults(self, kind: int) -> list[Notice]:
        sensor = self._sensors[kind]
        now = sensor.time
        if kind == IMU and self.latest is not None:  # it has estimates in place of statuses
            now = float(self.latest[-1, track.TIME])
        return [notice for notice, time in sensor.faults.values() if now - time < FAULT_STANDS_S]

    def _input(self, it: Instance, troubles: list[Notice]) -> dict[str, Any]:
        intake, kind = self._intake, it.kind
        tally, sensor = intake.channels[kind].tally, self._sensors[kind]
        counts = [int(count) for count in tally.counts]
        rejected = Counter(dict(zip(reasons.NAMES[1:], counts[1:], strict=True)))
        for outcome in list(Outcome)[Outcome.OUTLIER :]:
            rejected[outcome.name.lower()] += sensor.outcomes[outcome]
        used = sensor.outcomes[Outcome.ACCEPTED] + sensor.outcomes[Outcome.RESET]
        seconds = float(tally.seconds)
        rate = float(tally.steps) / seconds if seconds > 0.0 else None
        age = max(float(intake.state.pace.time - tally.arrived), 0.0)

        troubles = [*troubles, *self._standing_faults(kind), *sensor.troubles.values()]
        if not sum(counts):
            troubles.append(Notice("warning", "Nothing has come yet."))
        elif rate and age > max(SILENT_AFTER_S, 5.0 / rate) and not it.type.by_hand:
            troubles.append(Notice("warning", f"Nothing has come for {age:.0f} s."))
        troubles.sort(key=lambda notice: notice.level != "error")
        level, message = troubles[0] if troubles else ("ok", "OK")
        if not it.settings.enabled:
            level, message = "ok", "Disabled."
        report = {
            "topic": self._words.topic(kind),
            "level": level,
            "message": message,
            "rate_hz": rate,
            "age_s": age if sum(counts) else None,
            "received": sum(counts),
            "accepted": counts[reasons.OK] if it.type.inertial else used,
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
