"""Which sensors are held against each other, and whose fault it is when they part.

Two that part are both named, unless a third check sides with one of them.
"""

from __future__ import annotations

import cmath
from collections import deque
from collections.abc import Callable, Iterator, Mapping

from fusion_ros.core.samples import IMU
from fusion_ros.fusion.evidence.blame import HELD_S, RECENT_S, Finding, witnesses
from fusion_ros.fusion.evidence.felt import EVERY_S, MOST_ANGLE, MOST_SCALE, SPAN_S, FeltMotion
from fusion_ros.fusion.evidence.fit import FITTING, TRAVEL, TURN, Fit
from fusion_ros.fusion.evidence.fixes import FixErrors
from fusion_ros.fusion.evidence.looks import Look
from fusion_ros.fusion.evidence.tracks import TRACK_S, Reckoning, Tracks
from fusion_ros.sensors.instance import Instance

TRACKS_EVERY_S = 2 * EVERY_S  # a track changes little meanwhile


class Referee:
    """`reach_of` gives a sensor's distance from the IMU."""

    def __init__(
        self,
        instances: Mapping[int, Instance],
        fits: Mapping[int, Fit],
        reach_of: Callable[[int], float],
    ) -> None:
        self.findings: list[Finding] = []  # that stand now
        self._fits, self._reach_of = fits, reach_of
        self._looks, self._count = deque[Look](maxlen=SPAN_S + 1), 0
        self._felt = {kind: FeltMotion() for kind, it in instances.items() if it.type.rolling}
        self._fixes = {kind: FixErrors() for kind, it in instances.items() if it.type.geodetic}
        self._reckonings = {
            kind: Reckoning(it.type.rolling)
            for kind, it in instances.items()
            if it.type.rolling or it.type.owner_type == "gnss"
        }
        self._tracks = {
            (placing, moving): Tracks(reckoning, it.type.geodetic)
            for placing, it in instances.items()
            if _gives_places(it)
            for moving, reckoning in self._reckonings.items()
        }

    def take(self, look: Look) -> None:
        fits = self._fits
        self._looks.append(look)
        self._count += 1
        travelled = {kind for kind, fit in fits.items() if TRAVEL in fit.tested_at}
        if not travelled:
            return
        tracked = {pair: it for pair, it in self._tracks.items() if travelled.issuperset(pair)}
        for kind in {moving for _, moving in tracked}:
            self._reckonings[kind].take(look, fits[kind])
        for (placing, _), tracks in tracked.items():
            tracks.take(look, fits[placing])
        if self._count % EVERY_S or self._count <= SPAN_S:
            return
        heard = witnesses(fits, TRAVEL, look.time)
        for pair, tracks in tracked.items() if self._count % TRACKS_EVERY_S == 0 else ():
            tracks.compare(look, sum(map(self._reach_of, pair)))
        self.findings = []
        for kind in (it for it in heard if it in self._felt):
            self._felt[kind].compare(self._looks, fits[kind], self._reach_of(kind))
            self.findings += self._of_wheels(kind, look.time)
        for pair, tracks in tracked.items():
            self.findings += self._of_tracks(*pair, look.time) if tracks.cause else ()
        for kind in (it for it in heard if it in self._fixes):
            self._fixes[kind].take(fits[kind])
            self.findings += self._of_fixes(kind, heard)

    def _of_wheels(self, kind: int, time: float) -> Iterator[Finding]:
        cause, figure = self._felt[kind].cause, self._felt[kind].figure
        if cause == "leap":
            yield Finding(cause, kind)
        elif cause == "veers":
            judges = [self._fits[it] for it in witnesses(self._fits, TURN, time) if it != kind]
            is_outvoted = any(it.subject == TURN and it.misfit > FITTING for it in judges)
            yield Finding(cause, IMU, (kind,) * (not is_outvoted), figure)
        elif cause == "felt_askew" and 45.0 < abs(figure) < 135.0:  # a wheel can only be reversed
            yield Finding("askew", IMU, figure=figure)
        elif cause:
            gains = [it.gain for (_, moving), it in self._tracks.items() if moving == kind]
            is_outvoted = cause == "felt_scale" and any(map(_is_scaled, gains))
            yield Finding(cause, kind, (IMU,) * (not is_outvoted), figure)

    def _of_tracks(self, placing: int, moving: int, time: float) -> Iterator[Finding]:
        tracks, felt = self._tracks[placing, moving], self._felt.get(moving)
        is_stuck = self._fits[moving].is_blank or self._fits[moving].held_s > HELD_S
        if is_stuck or (felt and (felt.cause or time - felt.leapt_at < TRACK_S)):
            return  # that is the cause, and is told
        if tracks.cause == "held":
            yield Finding("held", placing)
        elif not felt and abs(tracks.figure) > 45.0:  # coordinates have no axes to mix up
            yield Finding("wrong_axes", moving, figure=tracks.figure)
        elif not felt:
            yield Finding("apart", placing, (moving,))
        elif tracks.cause == "turned" and (compasses := self._compasses(time)):
            yield Finding("turned", compasses[0], (placing,), tracks.figure)
        elif time - felt.differed_at < TRACK_S:
            yield Finding("apart", placing, (moving, IMU))
        else:
            low, high = felt.scales()
            may_be_scale = _is_scaled(tracks.gain) and low < abs(tracks.gain or 0.0) < high
            yield Finding("apart", placing, (moving,) * may_be_scale)

    def _of_fixes(self, kind: int, heard: list[int]) -> Iterator[Finding]:
        if self._fixes[kind].is_jittery:
            yield Finding("jitters", kind)
        elif self._fixes[kind].is_drifting and not self.findings:
            yield Finding("drifts", kind, (*[it for it in heard if it != kind][:1], IMU))

    def _compasses(self, time: float) -> list[int]:
        """The sensors of the heading alone that the estimate follows."""
        fits = {kind: self._fits[kind] for kind in witnesses(self._fits, TURN, time)}
        return [
            kind
            for kind, fit in fits.items()
            if TRAVEL not in fit.tested_at and time - fit.used_at < RECENT_S
        ]


def _gives_places(it: Instance) -> bool:
    has_poses = it.type.in_map or (it.type.odometer and it.type.columns[:2] == ("x", "y"))
    return (it.type.geodetic or has_poses) and not it.type.by_hand


def _is_scaled(gain: complex | None) -> bool:
    if gain is None or abs(cmath.phase(gain)) > MOST_ANGLE:
        return False
    return not 1.0 / MOST_SCALE < abs(gain) < MOST_SCALE
