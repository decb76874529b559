"""The `Fusion` object."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fusion_ros.core.arrays import Array
from fusion_ros.core.errors import FusionError
from fusion_ros.core.samples import IMU, KIND, WIDTH, Input, Samples, SensorFrame, StaticTransform
from fusion_ros.core.track import GYRO_BIAS
from fusion_ros.filter.estimator import NavigationEstimator
from fusion_ros.filter.memory import Memory
from fusion_ros.fusion.archive import Archive
from fusion_ros.fusion.averaging import Averaging
from fusion_ros.fusion.estimates import Estimates
from fusion_ros.fusion.filters import new_estimator
from fusion_ros.fusion.guard import Guard
from fusion_ros.fusion.health import Health
from fusion_ros.fusion.intake import Announcement, Intake, Restart, Rows, Step
from fusion_ros.fusion.keeper import Keeper
from fusion_ros.fusion.mounting import Mounting, as_vector
from fusion_ros.fusion.notices import Notice, Notices
from fusion_ros.fusion.output import Output
from fusion_ros.fusion.pause import Pause
from fusion_ros.fusion.timeline import Timeline
from fusion_ros.fusion.wording import Words
from fusion_ros.geometry.earth import enu_from_lla, lla_from_enu
from fusion_ros.geometry.spatial import Vector
from fusion_ros.sensors.external import MAX_DISTANCE_M
from fusion_ros.settings import Settings, definitions, load_settings, values_of

STANDARD_SENSORS_ONLY = ("complementary", "attitude_ekf")  # they need the IMU, and add none


class Fusion:
    """Turns raw samples into estimates, with any of the filters.

    The numbers depend on the samples and their order, not on how they are split among calls.
    `topics`, by kind of sample, serve only to word the messages.
    """

    is_paused: bool
    _timeline: Timeline
    _newest: Estimates
    _pause: Pause | None  # with no estimate yet there is nothing to hold
    _restored: Samples | None

    def __init__(
        self,
        settings: Settings | None = None,
        filter: str = "eskf",
        topics: Mapping[int, str] | None = None,
    ) -> None:
        if not isinstance(settings, Settings | None):
            raise FusionError("`Fusion` takes `Settings`, which `load_settings` makes from a dict.")
        self.settings = load_settings(values_of(settings or Settings()))
        self.filter = filter
        self.topics = dict(topics or {})
        instances = self.settings.instances
        self._instances = {it.name: it for it in instances}
        self._slow_kinds = np.array([it.kind for it in instances if it.type.slow], np.int64)
        self._words = Words(instances, self.topics)
        self._mounting = Mounting(self.settings)
        self._mounts = self._mounting.all()
        self._notices = Notices()
        self._has_biases = any(self.settings.imu.gyro_bias + self.settings.imu.accel_bias)
        self._guard = Guard(filter, self.settings, self._report_breakdown)
        unusable = [it.kind for it in instances if not it.is_standard]
        self._needs_imu = filter in STANDARD_SENSORS_ONLY
        unusable *= self._needs_imu
        for kind in unusable:
            self._notices.tell((kind, "unusable"), self._words.unusable(kind, filter))
        self._intake = Intake(
            self.settings, unusable, self._needs_imu, self._mounts, self._words, self._notices
        )
        self._intake.chosen_datum = as_vector(self.settings.datum) if self.settings.datum else None
        self._keeper = Keeper(self.settings, self._needs_imu, self._words, self._notices)
        self._intake.chosen_datum = self._intake.chosen_datum or self._keeper.datum
        self.reset()
        self._restored = self._keeper.pose_in(self.datum)  # until the first samples come

    def samples(self, name: str, stamp_ns: ArrayLike, /, **columns: ArrayLike) -> Samples:
        """Samples of the sensor of this name, with values by the columns of its CSV file."""
        if name not in self._instances:
            raise FusionError(
                f"There is no sensor `{name}`, only {', '.join(self._instances)}. Any of its "
                f"settings adds it, such as `{name}.type`."
            )
        return self._instances[name].samples(stamp_ns, columns)

    def feed(self, item: Input) -> Estimates:
        """Take in samples, or news of the frames; returns an estimate per usable IMU sample.

        While no IMU is heard there is one for each sample of the fastest sensor.
        """
        if self.is_paused and isinstance(item, Samples):
            return self._pause.answer(_as_tables(item)) if self._pause else self._newest
        parts = []
        for step in self._steps(item):
            if isinstance(step, Rows):
                parts.append(self._advance(step))
            else:
                self._obey(step)
        if self._keeper.is_due(self._health.latest):
            self.save_state()
        return Estimates.concatenate(parts) if parts else Estimates.empty(self.datum)

    def smooth(self, items: Iterable[Input]) -> Iterator[Estimates]:
        """The estimates of a whole log, in pieces, each made from all samples before and after."""
        archive = Archive(self._guard.context)
        place = self._intake.datum, self._intake.origin_in_map

        def smoothed() -> Iterator[Estimates]:
            self._timeline.estimator = estimator = new_estimator(
                self.filter, self.settings, self._guard.memory
            )
            for piece in archive.smooth(estimator, self._guard):
                yield self._noted(self._output.finish(*piece, *place), piece[1])

        for item in items:
            for step in self._steps(item):
                if isinstance(step, Restart):
                    yield from smoothed()
                    self._obey(step)
                    archive = Archive(self._guard.context)
                elif isinstance(step, Announcement):
                    self._guard.context[int(step.row[0, KIND])] = step.row
                    archive.announce(step.row)
                else:
                    if self._averaging:
                        self._averaging.apply(step.rows)
                    archive.add(step)
                place = self._intake.datum, self._intake.origin_in_map
            if self.blocked:
                raise FusionError(self.blocked.text)
        yield from smoothed()

    def finish(self) -> None:
        """At the end of a log: raises if it gave no estimate, or a sensor ended out of use."""
        self._intake.conclude(ever_used=self._ever_used)
        if error := self.blocked or self._health.error:
            raise FusionError(error.text)
        if not self._ever_used:
            imu = self.health()["inputs"]["imu"]
            raise FusionError(self._words.no_imu(imu["rejected"], self.filter * self._needs_imu))
        self.save_state()

    def save_state(self) -> None:
        """Write `state_file` now, if there is one. A failure is a notice."""
        self._keeper.save(self._timeline.estimator, self._health.latest, self.datum)

    @property
    def blocked(self) -> Notice | None:
        """Why the IMU can't be used as it is, for as long as it can't."""
        return self._intake.blocked

    def take_notices(self) -> list[Notice]:
        """What is new since the last call. Each thing is told once."""
        self._health.name_the_silent()
        return self._notices.take()

    def health(self, *, whole_run: bool = False) -> dict[str, Any]:
        """The verdict, the state of each input and of the estimate, and all warnings so far.

        The verdict is on the present, or with `whole_run` on all since the start. Fit for JSON.
        """
        return self._health.report(self._timeline.estimator.learned(), whole_run)

    def reset(self) -> None:
        """Start as if new. The mounting is kept, and a datum that was set."""
        self._start(self._keeper.memory, self._intake.chosen_datum)
        self._ever_used = False

    def pause(self) -> None:
        """Use no samples until `resume`, and answer them with the last pose."""
        if not self.is_paused and len(self._newest):
            self._pause = Pause(self._newest, self.settings)
            self._pause.show_odom(*self._output.odom_pose)  # it may just have been set
        self.is_paused = True

    def resume(self) -> None:
        """Go on from the pose that was held, with the datum and all that was learned."""
        pause, estimator, chosen = self._pause, self._timeline.estimator, self._intake.chosen_datum
        self.is_paused = False
        if pause is None:
            return
        learned = estimator.remember() if isinstance(estimator, NavigationEstimator) else {}
        in_odom = self._output.odom_pose
        self._start({**self._guard.memory, **learned}, self.datum)
        self._intake.chosen_datum = chosen  # so that `reset` still forgets one that a fix gave
        self._restored = pause.pose_in(self.datum)
        self._output.set_odom_pose(*in_odom)
        self._newest = pause.held

    def set_odom_pose(self, position: ArrayLike = (0.0, 0.0, 0.0), yaw: float = 0.0) -> None:
        """Move `odom`, so that the robot is now here in it. Its pose in `map` stays as it is."""
        if self.settings.fixes_in_odom:
            raise FusionError("With `fixes_in_odom`, `odom` is `map`. Feed a `set_pose` sample.")
        xyz = np.ravel(position)
        if not (len(xyz) == 3 and np.abs([*xyz, yaw]).max() < MAX_DISTANCE_M):
            raise FusionError(f"{xyz.tolist()} with a yaw of {yaw} is no pose.")
        self._output.set_odom_pose(as_vector(xyz.tolist()), float(yaw))
        if self._pause:
            self._pause.show_odom(*self._output.odom_pose)

    def reconfigure(self, settings: Settings) -> None:
        """Take new settings, which may differ only in those that can change at run time."""
        old, new = values_of(self.settings), values_of(settings)
        for name, definition in (definitions(self.settings) | definitions(settings)).items():
            if new.get(name) != old.get(name) and not definition.rule.live:
                raise FusionError(f"`{name}` can't change while the filter runs. Restart with it.")
        self.settings = load_settings(new)
        self._intake.reconfigure(self.settings)

    @property
    def datum(self) -> Vector | None:
        """The latitude, longitude and altitude of `map`'s origin."""
        return self._intake.datum

    def set_datum(self, lla: ArrayLike) -> None:
        """Move `map`. The estimate itself, and `odom`, stay as they are."""
        datum = load_settings({"datum": np.ravel(lla).tolist() or [np.nan]}).datum
        for step in self._intake.choose_datum(as_vector(datum)):
            self._obey(step)

    def map_from_lla(self, lla: ArrayLike) -> Array:
        return enu_from_lla(lla, self._known_datum())

    def lla_from_map(self, xyz: ArrayLike) -> Array:
        return lla_from_enu(xyz, self._known_datum())

    def position_of(self, kind: int) -> Vector:
        """Where the sensor of this kind sits on base_link."""
        return self._mounts[kind].position

    def _start(self, memory: Memory, datum: Vector | None) -> None:
        self._intake.reset()
        self._guard.memory = memory
        self._health = Health(self._intake, self._words, self._notices)
        self._newest, self._restored = Estimates.empty(), None
        self.is_paused, self._pause = False, None
        self._obey(Restart(new_run=True))
        for step in self._intake.choose_datum(datum):
            self._obey(step)

    def _known_datum(self) -> Vector:
        if self.datum is None:
            raise FusionError("There is no datum yet. Wait for the first fix, or set `datum`.")
        return self.datum

    def _steps(self, item: Input) -> Iterable[Step]:
        if isinstance(item, Samples):
            samples, restored, self._restored = _as_tables(item), self._restored, None
            return self._intake.take(
                Samples.concatenate([restored, samples]) if restored else samples
            )
        if not isinstance(item, SensorFrame | StaticTransform):
            raise FusionError(f"`Fusion` takes `Samples`, not {type(item).__name__}.")
        self._mounting.add(item)
        before, self._mounts = self._mounts, self._mounting.all()
        if self._mounts == before:
            return ()
        turned = abs(np.dot(before[IMU].wxyz, self._mounts[IMU].wxyz)) < 1.0 - 1e-9
        self._intake.mount(self._mounts, turned)
        return (Restart(new_run=False, turned=True),) if turned else ()

    def _obey(self, step: Announcement | Restart) -> None:
        if isinstance(step, Announcement):
            self._timeline.announce(step.row)
            return
        if step.new_run:
            self._guard.context.clear()
            self._output = Output(self.settings.two_d_mode, self.settings.fixes_in_odom)
        elif step.turned:
            self._output.level_again()
        window_s = self.settings.imu.moving_average
        self._averaging = Averaging(window_s) if window_s else None
        self._timeline = Timeline(self._guard, self.settings.history, self._slow_kinds)
        self._health.restart()

    def _advance(self, clean: Rows) -> Estimates:
        if self._averaging:
            self._averaging.apply(clean.rows)
        result = self._timeline.advance(clean.rows, clean.has_late)
        place = self._intake.datum, self._intake.origin_in_map
        made = self._output.finish(result, clean.rows, clean.imu_stamps, clean.epoch_ns, *place)
        return self._noted(made, clean.rows)

    def _noted(self, estimates: Estimates, clean: Array) -> Estimates:
        self._health.take(estimates.statuses, estimates.rows, clean)
        if len(estimates.rows):
            self._health.latest, self._ever_used = estimates.rows, True
            self._newest = estimates
            if self._has_biases:
                estimates.rows[:, GYRO_BIAS : GYRO_BIAS + 6] += self._intake.biases
        return estimates

    def _report_breakdown(self) -> None:
        self._notices.tell("breakdown", self._words.breakdown())


def _as_tables(samples: Samples) -> Samples:
    """The samples in the one layout that the kernels are compiled for."""
    stamps = np.ascontiguousarray(samples.stamp_ns, np.int64)
    rows = np.ascontiguousarray(samples.rows, np.float64)
    if rows.shape != (len(stamps), WIDTH):
        raise FusionError(
            f"Samples need {WIDTH} columns and a row for each stamp, not {rows.shape}."
        )
    if stamps is samples.stamp_ns and rows is samples.rows:
        return samples
    if len(stamps) and np.asarray(samples.stamp_ns).dtype.kind not in "iu":
        raise FusionError("Stamps must be whole nanoseconds, since a float loses their precision.")
    return Samples(stamps, rows)
