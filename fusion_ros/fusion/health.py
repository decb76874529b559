"""Counts of what became of each sensor's samples, the state of the estimate, and what is wrong."""

from __future__ import annotations

import math
import re
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

from fusion_ros.core import reasons, track
from fusion_ros.core.arrays import Array
from fusion_ros.core.samples import IMU
from fusion_ros.core.track import Fault, MeasurementStatus, Outcome
from fusion_ros.fusion.evidence.blame import Finding
from fusion_ros.fusion.evidence.judge import LOST_AFTER_S, Judge
from fusion_ros.fusion.evidence.looks import HEADING_KNOWN_STD
from fusion_ros.fusion.intake import Intake
from fusion_ros.fusion.notices import Notice, Notices
from fusion_ros.fusion.verdict import concerns_of, verdict_of
from fusion_ros.fusion.wording import Words
from fusion_ros.sensors.instance import Instance

AIDED_WITHIN_S = 2.5
SILENT_AFTER_S, STOPPED_S = 5.0, 2.0
IDLE_S = 20.0  # with samples coming, and none of them used
# Shares of a sensor's samples in a whole run. Gates and passing faults take far less.
MOST_REJECTED, MOST_UNUSED = 0.2, 0.8
# These bear on the verdict, but need be no fault, so they are no warnings.
UNLOGGED = ("outage", "silent", "no_heading", "spin", "jumped", "bias", "sideways")
TOLD_BY_STATE = (
    "outage",
    "silent",
    "no_heading",
    "stopped",
)  # by the estimate's, or the input's age


@dataclass
class _Counts:
    outcomes: list[int] = field(default_factory=lambda: [0] * len(Outcome))
    test_ratio: float = math.nan


class Health:
    def __init__(self, intake: Intake, words: Words, notices: Notices) -> None:
        self._intake, self._words, self._notices = intake, words, notices
        self._counts = {kind: _Counts() for kind in intake.channels}
        self._errors: dict[int, Notice] = {}  # that have put a sensor out of use for good
        self._unlogged: dict[tuple[int, str], Notice] = {}
        instances = intake.checker.instances
        self._judge = Judge(
            instances, self._take_finding, self._take_fault, self._is_imu_reversed, intake.reach_of
        )
        twins = Counter(it.type for it in instances.values())
        self._watched = [it for it in instances.values() if it.type.inertial or twins[it.type] > 1]
        self.latest: Array | None = None  # rows that end with the latest estimate

    @property
    def error(self) -> Notice | None:
        """Why a sensor is out of use for good, if one is."""
        found = [*self._errors.values(), *(notice for _, notice in self._intake.troubles)]
        return next((notice for notice in found if notice.level == "error"), None)

    def restart(self) -> None:
        """The estimator is a new one, and its time may have started again."""
        self.latest = None
        self._judge.restart()

    def take(self, statuses: list[MeasurementStatus], estimates: Array, clean: Array) -> None:
        """`clean` has the IMU rows of these estimates, and maybe rows of other kinds."""
        for status in statuses:
            counts = self._counts[status.kind]
            counts.outcomes[status.outcome] += status.samples
            if status.samples and not math.isnan(status.test_ratio):
                counts.test_ratio = status.test_ratio
        self._judge.take(statuses, estimates, clean)

    def _take_fault(self, kind: int, fault: Fault) -> None:
        """A cause that both a check and the estimator can see is told by the first to see it."""
        notice = self._words.notice(kind, fault)
        self._notices.tell((kind, fault.key), notice)
        if fault.level == "error":
            self._errors.setdefault(kind, notice)

    def _take_finding(self, finding: Finding) -> None:
        if not self._intake.checker.instances[finding.kind].settings.enabled:
            return
        if finding.cause in UNLOGGED:
            self._unlogged[finding.key] = self._worded(finding)
        else:
            self._notices.tell(finding.key, self._worded(finding))

    def _worded(self, finding: Finding) -> Notice:
        return self._words.finding(finding, self._intake.checker.sensors[finding.kind])

    def _is_imu_reversed(self) -> bool:
        return self._intake.is_imu_reversed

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

    def report(self, learned: dict[str, float], whole_run: bool) -> dict[str, Any]:
        intake, inputs, judge = self._intake, {}, self._judge
        self.name_the_silent()
        troubles = [*self._errors.items(), *intake.troubles]
        time = math.inf if self.latest is None else self.latest.item(-1, track.TIME)
        for (kind, _), fault in judge.faults(time).items():
            troubles.append((kind, self._words.notice(kind, fault)))
        for finding in judge.findings:
            if finding.cause not in TOLD_BY_STATE:
                troubles += [
                    (it, self._worded(finding)) for it in (finding.kind, *finding.suspects)
                ]
        for kind, it in intake.checker.instances.items():
            if kind == IMU or not it.is_standard or any(intake.channels[kind].tally.counts):
                inputs[it.name] = self._input(it, [one for about, one in troubles if about == kind])
        estimate = self._estimate(intake.blocked)
        estimate |= {name: _finite(value) for name, value in learned.items()}
        now = concerns_of({**inputs, "estimate": estimate})
        return {
            "verdict": verdict_of(self._of_the_run(inputs, estimate) if whole_run else now),
            "inputs": inputs,
            "estimate": estimate,
            "warnings": [notice.text for notice in self._notices.warnings()],
        }

    def _of_the_run(self, inputs: dict[str, Any], estimate: dict[str, Any]) -> list[Notice]:
        """All that was ever wrong, and what only the counts and the final state show."""
        concerns = self._notices.warnings(but=self._judge.overruled)
        concerns += [
            it for (kind, _), it in self._unlogged.items() if not self._named(kind, concerns)
        ]
        for kind, it in self._intake.checker.instances.items():
            if it.name not in inputs or self._named(kind, concerns):
                continue
            status = inputs[it.name]
            counts, received = dict(status["rejected"]), status["received"]
            counts.pop("disabled", 0)
            unused = counts.get("unused", 0)
            is_refused = sum(counts.values()) - unused > MOST_REJECTED * received
            if is_refused or unused > MOST_UNUSED * received or "outvoted" in counts:
                concerns.append(self._words.left_out(kind, counts, received))
            else:
                concerns += concerns_of({it.name: status})
        if estimate["state"] != "dead reckoning" or not concerns:
            concerns += concerns_of({"estimate": estimate})
        return concerns

    def _named(self, kind: int, notices: list[Notice]) -> bool:
        topic = re.compile(rf"(?<![\w/]){re.escape(self._words.topic(kind))}(?![\w/])")
        return any(topic.search(notice.text) for notice in notices)

    def _input(self, it: Instance, troubles: list[Notice]) -> dict[str, Any]:
        intake, kind = self._intake, it.kind
        tally, sensor = intake.channels[kind].tally, self._counts[kind]
        counts = [int(count) for count in tally.counts]
        rejected = Counter(dict(zip(reasons.NAMES[1:], counts[1:], strict=True)))
        for outcome in list(Outcome)[Outcome.OUTLIER :]:
            rejected[outcome.name.lower()] += sensor.outcomes[outcome]
        used = sensor.outcomes[Outcome.ACCEPTED] + sensor.outcomes[Outcome.RESET]
        seconds = float(tally.seconds)
        rate = float(tally.steps) / seconds if seconds > 0.0 else None
        age = max(float(intake.state.pace.time - tally.arrived), 0.0)

        if not sum(counts):
            troubles.append(Notice("warning", "Nothing has come yet."))
        elif rate and age > max(SILENT_AFTER_S, 5.0 / rate) and not it.type.by_hand:
            troubles.append(Notice("warning", f"Nothing has come for {age:.0f} s."))
        elif rate and self._idle_s(it) > max(IDLE_S, 5.0 / rate):
            troubles.append(Notice("warning", f"No sample has been used for {IDLE_S:.0f} s."))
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

    def _idle_s(self, it: Instance) -> float:
        if it.type.inertial or it.type.by_hand or self.latest is None:
            return 0.0
        tally = self._intake.channels[it.kind].tally
        heard_s = (int(tally.latest) - int(tally.earliest)) / 1e9
        unused_s = self.latest.item(-1, track.TIME) - self._judge.fits[it.kind].used_at
        return min(unused_s, heard_s, self._judge.progress.seconds)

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
        if unaided <= LOST_AFTER_S and row[track.ATTITUDE_COV + 5] > HEADING_KNOWN_STD**2:
            cause = "no_heading" if self._judge.progress.has_moved else "never_moved"
            level, message = self._worded(Finding(cause, self._judge.placed_by))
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
    if row[track.ATTITUDE_COV + 5] > HEADING_KNOWN_STD**2:
        return "ok", "heading unknown", "The heading is relative to the start: no compass or fix."
    if unaided < math.inf:
        return "ok", "aided", "Aided."
    if math.isnan(row[track.POSITION]):
        return "ok", "attitude only", "The attitude is known, the position is not."
    return "ok", "dead reckoning", "Dead reckoning since the start."


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None
