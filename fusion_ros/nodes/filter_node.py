"""The node that every filter runs in. It feeds `Fusion`, and holds no filtering logic itself."""

from __future__ import annotations

import math
import time
import traceback
from collections.abc import Mapping
from typing import Any

from std_srvs.srv import Empty, Trigger

from fusion_ros.core.compiler import Compiler
from fusion_ros.core.kernel import COMPILED
from fusion_ros.core.samples import Samples
from fusion_ros.fusion import Estimates, Fusion
from fusion_ros.nodes.diagnostics import Diagnostics
from fusion_ros.nodes.inputs import Inputs, OdomPose
from fusion_ros.nodes.lifecycle import ManageableNode
from fusion_ros.nodes.limits import PATIENCE_S
from fusion_ros.nodes.links import Links
from fusion_ros.nodes.load import LoadWatch
from fusion_ros.nodes.outputs import Outputs
from fusion_ros.nodes.parameters import Parameters
from fusion_ros.nodes.raw_fixes import RawFixes
from fusion_ros.nodes.rehearsal import rehearse
from fusion_ros.nodes.services import GeoServices, serve
from fusion_ros.nodes.silence import SilenceWatch
from fusion_ros.nodes.sources import sources_of, topics_of
from fusion_ros.nodes.spinner import Spinner
from fusion_ros.nodes.steady import SteadyOutput
from fusion_ros.nodes.troubles import Troubles
from fusion_ros.nodes.utm import UtmFrame
from fusion_ros.settings import Settings
from fusion_ros.settings.instances import check_topics

LOOK_AROUND_S = 0.25
DIAGNOSTICS_S = 1.0


class FilterNode(ManageableNode):
    """`filters` maps each value of the parameter `model` to a filter, the default first."""

    def __init__(self, name: str, filters: Mapping[str, str], should_compile: bool) -> None:
        super().__init__(name)
        self._chosen = Parameters(self, filters, self._reconfigure)
        settings = self._chosen.settings
        self._sources = sources = sources_of(self, settings)
        rehearse(self._chosen.filter, settings)
        self._troubles = troubles = Troubles(self.get_logger())
        self._spinner = spinner = Spinner(self)
        self._links = Links(self, spinner, settings, troubles)
        self._outputs = Outputs(self, settings, self._links, sources)
        self._inputs = Inputs(self, spinner, sources, self._links, troubles)
        self._fusion = Fusion(settings, self._chosen.filter, topics_of(sources))
        self._raw_fixes = RawFixes(self, sources, self._fusion)
        self._utm = UtmFrame(self, settings) if settings.publish_utm else None
        self._steady: SteadyOutput | None = None
        if settings.predict_to_current_time:
            self._steady = SteadyOutput(self, spinner, settings.frequency, troubles)
        self._newest: Estimates | None = None
        self._newest_at = -math.inf
        self._silence = SilenceWatch(self, settings, troubles)
        self._load = LoadWatch(sources.values(), troubles)
        self._diagnostics = Diagnostics(self, sources, troubles.standing)
        self._compiler = Compiler(should_compile, self.get_logger().info)
        self.create_service(Trigger, "reset", self._reset)
        self.create_service(Empty, "enable", self._enable)
        geo = GeoServices(self.get_logger(), self._fusion, self._altitude)
        serve(self, geo.callbacks | {"set_pose": self._set_pose, "toggle": self._toggle})
        spinner.every(LOOK_AROUND_S, self._look_around)
        spinner.every(DIAGNOSTICS_S, self._diagnose)
        imus = ", ".join(it.topic for it in sources.values() if it.is_imu)
        self.get_logger().info(f"Running {self._chosen.filter} on {imus or 'a robot with no IMU'}.")
        if settings.managed:
            self.become_managed(self._put_away)
            self.get_logger().info("It publishes nothing until it is configured and activated.")

    def spin(self) -> None:
        self._look_around()
        try:
            self._spinner.spin(self._feed)
        finally:
            self._compiler.close()
            if self.is_configured:
                self._save()

    def _feed(self, behind: bool) -> None:
        try:
            for item in self._inputs.take():
                if not self.is_configured and isinstance(item, Samples):
                    continue  # but the mounting is told only once
                if isinstance(item, OdomPose):
                    self._fusion.set_odom_pose(*item)
                elif len(estimates := self._fusion.feed(item)):
                    self._publish(estimates, behind)
            if self._steady and (due := self._steady.take(self._newest)) and self.is_active:
                self._outputs.publish(due, 0, self._inputs.imu, hz=0.0)
            if self._inputs.fixes:
                if self.is_active:
                    self._raw_fixes.publish(self._inputs.fixes, self._newest)
                self._inputs.fixes.clear()
        except Exception:
            # A robot is better off with a fresh estimate than with no node.
            fault = traceback.format_exc()
            self._troubles.report("fault", f"Reset after a fault. Please report this: {fault}")
            self._inputs.fixes.clear()
            self._start_afresh()

    def _publish(self, estimates: Estimates, behind: bool) -> None:
        self._newest, self._inputs.estimate_ns = estimates, int(estimates.stamp_ns[-1])
        self._newest_at = time.monotonic()
        if self._steady or not self.is_active:
            return
        first = len(estimates) - 1 if behind else 0
        self._outputs.publish(estimates, first, self._inputs.imu, self._fusion.settings.frequency)
        if behind:
            self._load.fell_behind(first)

    def _look_around(self) -> None:
        self._inputs.look_around()
        self._links.look_around()
        self._load.check()
        if self._utm and self.is_active and self._fusion.settings.publish_tf:
            self._utm.follow(self._fusion.datum)
        self._troubles.tell(self._fusion.take_notices())

    def _diagnose(self) -> None:
        self._compiler.attend()
        if not self.is_active:
            return
        goes_on = time.monotonic() < self._newest_at + PATIENCE_S
        self._silence.check(self._sources, goes_on)
        health = self._fusion.health()
        self._outputs.rates_hz = {name: it["rate_hz"] for name, it in health["inputs"].items()}
        values = {
            "filter": self._chosen.filter,
            "compiled": COMPILED,
            "unpublished": self._load.unpublished,
        }
        self._diagnostics.publish(health, values, goes_on)

    def _altitude(self) -> float | None:
        altitude = float(self._newest.lla()[-1, 2]) if self._newest else math.nan
        return altitude if math.isfinite(altitude) else None

    def _reconfigure(self, settings: Settings) -> None:
        check_topics(settings, topics_of(self._sources))
        self._fusion.reconfigure(settings)
        self._links.settings = settings
        if self._steady:
            self._steady.set_frequency(settings.frequency)
        for sensor in settings.instances:
            self._sources[sensor.kind].sensor = sensor

    def _save(self) -> None:
        self._fusion.save_state()
        self._troubles.tell(self._fusion.take_notices())

    def _put_away(self) -> None:
        self._save()
        self._start_afresh()

    def _start_afresh(self) -> None:
        self._fusion.reset()
        self._newest = None
        self._outputs.forget_path()
        self._troubles.clear("toggled")

    def _reset(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        self._start_afresh()
        response.success, response.message = True, "The filter starts afresh."
        return response

    def _enable(self, _: Empty.Request, response: Empty.Response) -> Empty.Response:
        self.enable()
        return response

    def _set_pose(self, request: Any, _: Any) -> None:
        self._inputs.set_pose(request.pose)

    def _toggle(self, request: Any, response: Any) -> None:
        response.status = request.on == self._fusion.is_paused  # whether anything changes
        if request.on:
            self._fusion.resume()
            self._troubles.clear("toggled")
        else:
            self._fusion.pause()
            self._troubles.report("toggled", "The service `toggle` has turned the filter off.")
