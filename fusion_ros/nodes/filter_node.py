"""The node that every filter runs in. It feeds `Fusion`, and holds no filtering logic itself."""

from __future__ import annotations

import contextlib
import math
import traceback
from collections.abc import Mapping, Sequence

from rclpy.node import Node
from std_srvs.srv import Trigger

from fusion_ros.core.kernel import COMPILED
from fusion_ros.core.samples import IMU
from fusion_ros.fusion import Estimates, Fusion
from fusion_ros.nodes.compiler import Compiler
from fusion_ros.nodes.diagnostics import Diagnostics
from fusion_ros.nodes.inputs import Inputs
from fusion_ros.nodes.links import Links
from fusion_ros.nodes.load import LoadWatch
from fusion_ros.nodes.outputs import Outputs
from fusion_ros.nodes.parameters import Parameters
from fusion_ros.nodes.raw_fixes import RawFixes
from fusion_ros.nodes.rehearsal import rehearse
from fusion_ros.nodes.services import GeoServices
from fusion_ros.nodes.silence import SilenceWatch
from fusion_ros.nodes.spinner import Spinner
from fusion_ros.nodes.troubles import Troubles
from fusion_ros.settings import Settings

LOOK_AROUND_S = 0.25
DIAGNOSTICS_S = 1.0


class FilterNode(Node):
    """`filters` maps each value of the parameter `model` to a filter, the default first."""

    def __init__(self, name: str, filters: Mapping[str, str], to_compile: Sequence[str]) -> None:
        super().__init__(name, automatically_declare_parameters_from_overrides=True)
        self._chosen = Parameters(self, filters, self._reconfigure)
        settings = self._chosen.settings
        rehearse(self._chosen.filter)
        self._troubles = troubles = Troubles(self.get_logger())
        self._spinner = spinner = Spinner(self)
        self._links = Links(self, spinner, settings, troubles)
        self._outputs = Outputs(self, settings, self._links)
        self._inputs = Inputs(self, spinner, settings, self._links, troubles)
        sources = self._inputs.sources
        topics = {kind: source.topic for kind, source in sources.items()}
        self._fusion = Fusion(settings, self._chosen.filter, topics)
        self._raw_fixes = RawFixes(self, self._fusion, self._links.frames.map)
        self._newest: Estimates | None = None
        self._silence = SilenceWatch(self, settings, troubles)
        self._load = LoadWatch(sources[IMU], troubles)
        self._diagnostics = Diagnostics(self, sources, troubles.standing)
        self._compiler = Compiler(to_compile, self.get_logger())
        self.create_service(Trigger, "reset", self._reset)
        GeoServices(self, self._fusion, self._altitude)
        spinner.every(LOOK_AROUND_S, self._look_around)
        spinner.every(DIAGNOSTICS_S, self._diagnose)
        self.get_logger().info(f"Running {self._chosen.filter} on {topics[IMU]}.")

    def spin(self) -> None:
        self._look_around()
        with contextlib.closing(self._compiler):
            self._spinner.spin(self._feed)

    def _feed(self, behind: bool) -> None:
        try:
            for item in self._inputs.take():
                estimates = self._fusion.feed(item)
                if len(estimates):
                    self._publish(estimates, behind)
            if self._inputs.fixes:
                self._raw_fixes.publish(self._inputs.fixes)
                self._inputs.fixes.clear()
        except Exception:
            # A robot is better off with a fresh estimate than with no node.
            fault = traceback.format_exc()
            self._troubles.report("fault", f"Reset after a fault. Please report this: {fault}")
            self._inputs.fixes.clear()
            self._fusion.reset()

    def _publish(self, estimates: Estimates, behind: bool) -> None:
        self._newest, self._inputs.estimate_ns = estimates, int(estimates.stamp_ns[-1])
        first = len(estimates) - 1 if behind else 0
        self._outputs.publish(estimates, first)
        if behind:
            self._load.fell_behind(first)

    def _look_around(self) -> None:
        self._inputs.follow_publishers()
        self._links.look_around()
        self._load.check()
        self._troubles.tell(self._fusion.take_notices())

    def _diagnose(self) -> None:
        self._compiler.attend()
        self._silence.check(self._inputs.sources)
        health = self._fusion.health()
        self._outputs.imu_hz = health["inputs"]["imu"]["rate_hz"] or self._outputs.imu_hz
        values = {
            "filter": self._chosen.filter,
            "compiled": COMPILED,
            "unpublished": self._load.unpublished,
        }
        self._diagnostics.publish(health, values)

    def _altitude(self) -> float | None:
        altitude = float(self._newest.lla()[-1, 2]) if self._newest else math.nan
        return altitude if math.isfinite(altitude) else None

    def _reconfigure(self, settings: Settings) -> None:
        self._fusion.reconfigure(settings)
        self._outputs.settings = self._links.settings = self._silence.settings = settings

    def _reset(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        self._fusion.reset()
        self._outputs.forget_path()
        response.success, response.message = True, "The filter starts afresh."
        return response
