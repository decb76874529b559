"""From the evidence of how the estimate does to what is wrong, and whose fault it is."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Iterator, Mapping

from fusion_ros.core import track
from fusion_ros.core.arrays import Array
from fusion_ros.core.samples import IMU
from fusion_ros.core.track import Fault, MeasurementStatus, Outcome
from fusion_ros.fusion.evidence.blame import APART_S, STUCK, Finding, blame, find_stuck, witnesses
from fusion_ros.fusion.evidence.fit import HEIGHT, TURN, Fit
from fusion_ros.fusion.evidence.looks import FROZEN_LOOKS, Look, Looks, Progress
from fusion_ros.fusion.evidence.referee import Referee
from fusion_ros.sensors.instance import Instance

LATEST_STATUS_S = 3.0  # a look waits so long for the statuses that go before it
HEARING_S = 2  # a disagreement lasts so long before anyone is blamed, so that others can show it
FAULT_STANDS_S = 5.0  # after the last status that carried it
CALM = 0.6  # the misfit at which a disagreement has passed
STOPPED_S = 2  # and one look more, since at the end of a log one topic outlasts another
MOST_BIAS_SHIFT = math.radians(1.5)
LOST_AFTER_S = 10.0
SEARCH_S, SPIN_S, SPIN_ANGLE = 30, 10, 0.2
SELF_EXPLAINING = {Outcome.DISTURBED, Outcome.WRONG_SIGN, Outcome.WRONG_FRAME}
UPSETTING = ("frozen", "turn", "disagree")  # faults that the estimator finds, and others feel


class Judge:
    """Takes statuses and looks in order of time, so its findings don't depend on the calls.

    `is_imu_reversed` says whether the intake has found a wrong sign, which explains all else.
    """

    def __init__(
        self,
        instances: Mapping[int, Instance],
        on_finding: Callable[[Finding], None],
        on_fault: Callable[[int, Fault], None],
        is_imu_reversed: Callable[[], bool],
        reach_of: Callable[[int], float],
    ) -> None:
        self._instances, self._on_finding, self._on_fault = instances, on_finding, on_fault
        self._is_imu_reversed, self._reach_of = is_imu_reversed, reach_of
        self._placing = [kind for kind, it in instances.items() if _places(it)]
        self.overruled: set[tuple[int, str]] = set()  # by a finding that names fewer sensors
        self.restart()

    def restart(self) -> None:
        self.fits = {kind: Fit(it.type.quantities) for kind, it in self._instances.items()}
        self.progress = Progress()
        self.findings: list[Finding] = []  # that stand now
        self._faults: dict[tuple[int, str], tuple[Fault, float]] = {}  # and when last seen
        self._looks, self._waiting = Looks(), deque[Look]()
        self._disagreed_s, self._stopped_at = 0, -math.inf
        self._blamed: Finding | None = None
        self._referee = Referee(self._instances, self.fits, self._reach_of)
        self._lately: dict[tuple[int, str], tuple[Finding, float]] = {}  # and when last found
        self._explained_at = -math.inf

    @property
    def placed_by(self) -> int:
        """The sensor that last gave the position."""
        return max(self._placing, key=lambda kind: self.fits[kind].used_at)

    def take(self, statuses: list[MeasurementStatus], estimates: Array, clean: Array) -> None:
        self._waiting.extend(self._looks.pick(estimates, clean))
        for status in statuses:
            if self._waiting and self._waiting[0].time <= status.time:
                self._look_until(status.time)
            if fault := status.fault:
                self._on_fault(status.kind, fault)
                if fault.level == "warning":
                    self._faults[status.kind, fault.key] = fault, status.time
            if status.samples:
                self.fits[status.kind].take(status)
        if self._waiting and len(estimates):
            self._look_until(estimates.item(-1, track.TIME) - LATEST_STATUS_S)

    def faults(self, time: float) -> dict[tuple[int, str], Fault]:
        """Those that the estimator has lately found, by sensor and key."""
        return {
            (kind, key): fault
            for (kind, key), (fault, seen_at) in self._faults.items()
            if (time if kind == IMU else self.fits[kind].time) - seen_at < FAULT_STANDS_S
        }

    def _look_until(self, time: float) -> None:
        while self._waiting and self._waiting[0].time <= time:
            look = self._waiting.popleft()
            self.progress.take(look)
            if self.progress.was_absent_s >= STOPPED_S and self._instances[IMU].settings.enabled:
                self._stopped_at = look.time
            self._referee.take(look)
            self.findings = self._sharpest(list(self._of_sensors(look.time)), look.time)
            self.findings += self._of_estimate(look.time)
            for finding in self.findings:
                self._on_finding(finding)

    def _sharpest(self, findings: list[Finding], time: float) -> list[Finding]:
        """A first finding names all who may be at fault. Later evidence may clear some."""
        if not findings:
            return findings
        lately = {key: it for key, it in self._lately.items() if time - it[1] < APART_S}
        self._lately = lately | {it.key: (it, time) for it in findings}
        sharpest = []
        for key, (finding, _) in self._lately.items():
            sharper = [it for it, _ in self._lately.values() if it.overrules(finding)]
            if sharper:
                self.overruled.add(key)
            elif finding in findings:
                self.overruled.discard(key)
            if finding in findings:
                sharpest.append(min(sharper, key=lambda it: len(it.suspects), default=finding))
        return list(dict.fromkeys(sharpest))

    def _of_estimate(self, time: float) -> Iterator[Finding]:
        progress = self.progress
        if self._stopped_at == time:
            yield Finding("stopped", IMU)
        if LOST_AFTER_S < progress.unaided_s < math.inf:
            if not self.fits[self.placed_by].lasting:
                yield Finding("outage", self.placed_by, figure=LOST_AFTER_S)
        elif progress.searched_s > SEARCH_S:
            yield Finding("no_heading", self.placed_by, figure=SEARCH_S)
        for kind, fit in self.fits.items():
            if fit.time == -math.inf:
                continue
            it = self._instances[kind]
            is_silent = time - fit.time > max(LOST_AFTER_S, 5.0 * fit.interval_s)
            if is_silent and not (_places(it) or it.type.by_hand):
                yield Finding("silent", kind, figure=LOST_AFTER_S)
            if it.type.in_map and fit.has_leapt and time - fit.reset_at < FAULT_STANDS_S:
                yield Finding("jumped", kind)
        if progress.bias_shift > MOST_BIAS_SHIFT:
            yield Finding("bias", IMU, figure=math.degrees(MOST_BIAS_SHIFT))
        if progress.askew:
            yield Finding("sideways", IMU, figure=math.degrees(progress.askew))
        is_spinning = progress.spun_s >= SPIN_S and abs(progress.spun) > SPIN_ANGLE
        if is_spinning and progress.has_imu and not witnesses(self.fits, TURN, time):
            yield Finding("spin", IMU, figure=math.degrees(progress.spun / progress.spun_s))

    def _of_sensors(self, time: float) -> Iterator[Finding]:
        """One cause upsets many sensors, so only it is named, where it is known."""
        faults = self.faults(time) if self._faults else {}
        if self.progress.frozen_s >= FROZEN_LOOKS and (IMU, "frozen") not in faults:
            self._explained_at = time
            yield Finding("frozen", IMU)
            return
        heard = {kind: fit for kind, fit in self.fits.items() if time - fit.time < LOST_AFTER_S}
        is_explained = self._is_imu_reversed() or any(key in UPSETTING for _, key in faults)
        is_explained |= self._stopped_at < time < self._stopped_at + LOST_AFTER_S
        is_upset = is_explained
        for fit in heard.values():
            is_upset |= fit.misfit > 1 and fit.subject != TURN
        for kind, fit in heard.items():
            for outcome in sorted(fit.lasting & SELF_EXPLAINING) if fit.lasting else ():
                if is_upset and outcome == Outcome.DISTURBED:
                    continue  # a wrong attitude makes a good field look disturbed
                is_explained |= outcome != Outcome.DISTURBED
                is_in_doubt = outcome == Outcome.WRONG_SIGN and self.progress.has_imu
                yield Finding(outcome.name.lower(), kind, (IMU,) * is_in_doubt)
        limit = CALM if self._disagreed_s else 1.0
        troubled = [
            kind
            for kind, fit in heard.items()
            if fit.misfit > limit or fit.lasting - SELF_EXPLAINING
            if not (fit.subject == HEIGHT and any(kind == own for own, _ in faults))
        ]
        self._disagreed_s = self._disagreed_s + 1 if troubled else 0
        if not troubled:
            self._blamed = None
        elif self._disagreed_s >= HEARING_S or any(heard[kind].lasting for kind in troubled):
            if not (self._blamed and self._blamed.cause in STUCK):
                self._blamed = find_stuck(self.fits, troubled, time) or self._blamed
            if not is_explained:
                self._blamed = blame(self.fits, self._instances, troubled, time, self._blamed)
        if self._blamed:
            yield self._blamed
        if is_explained:
            self._explained_at = time
        elif self._referee.findings and time - self._explained_at > APART_S:
            told = {"drifts"} if self._blamed else ()  # the same disagreement, by a finer limit
            yield from (it for it in self._referee.findings if it.cause not in told)


def _places(it: Instance) -> bool:
    return it.type.geodetic or it.type.in_map or getattr(it.settings, "mode", "") == "pose"
