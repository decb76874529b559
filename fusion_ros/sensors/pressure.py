"""Height from pressure: a barometer in air, and a depth sensor under water."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from fusion_ros.core.arrays import Array, IntArray
from fusion_ros.core.reasons import INVALID, OK, UNITS
from fusion_ros.core.setting import setting
from fusion_ros.core.track import Fault, MeasurementStatus
from fusion_ros.filter.arbiter import PATIENCE_S, Quantity
from fusion_ros.filter.eskf import Measurement
from fusion_ros.filter.filter import Innovation
from fusion_ros.filter.imu import ACCEL_BIAS_STD
from fusion_ros.filter.kinematics import OWN, Motion
from fusion_ros.filter.life_cycle import Action, Gate, LifeCycle
from fusion_ros.filter.model import Host, Model, Sample, Source, thinned
from fusion_ros.filter.state import ACCEL_BIAS, NEVER, POSITION, VELOCITY, State
from fusion_ros.filter.step import Step
from fusion_ros.geometry.level import SEMI_MAJOR_AXIS_M, STANDARD_GRAVITY
from fusion_ros.geometry.spatial import vector_at
from fusion_ros.sensors.common import Units, accuracy, unit_of
from fusion_ros.sensors.sensor import Blanks, Sensor, SensorSettings

# The International Standard Atmosphere's troposphere.
SEA_LEVEL_PA, SCALE_HEIGHT_M, EXPONENT = 101325.0, 44330.8, 0.190263
AIR_PA = (5e3, 1.2e5)  # from 20 km up to the deepest mine
WATER_PA = (-1e5, 1.2e8)  # a gauge in a vacuum, and the deepest trench
AIR_UNITS: Units = (("hPa", 950.0, 100.0), ("kPa", 95.0, 1e3), ("bar", 0.95, 1e5))
PORT_ERROR = 0.3  # the share of the dynamic pressure that reaches a barometer with no static port
SURE_SAMPLES = 5
CLIMB_S = 10.0  # for how long a climb lasts
STEP_S, NAMED_AFTER_S = 1.0, 3.0


class HeightModel(Model):
    """A height against a zero of the sensor's own: the height plus an offset, which drifts.

    So it holds the height, but never sets it, and is no judge of where another sensor puts it.
    """

    scale_std = 0.0  # a state for it would learn the lag of a receiver's heights

    def __init__(self, source: Source, host: Host) -> None:
        super().__init__(source, host)
        self.filter.method.require(self.own[:1])
        self.filter.link_rate(self.first["offset"], self.first["drift"])
        self.attached_at, self.height_resets = NEVER, 0
        self.step_m = 0.0

    def measure(self, values: Array, at: Motion) -> Measurement:
        east, north, up = at.frame.to_origin(vector_at(at.x, POSITION))
        height = up + (east**2 + north**2) / (2.0 * SEMI_MAJOR_AXIS_M)  # the ground curves away
        H = np.zeros((1, len(at.x)))
        H[0, POSITION + 2] = H[0, OWN] = 1.0
        return Measurement(values[:1] - height - at.states[0], H, values[1:] ** 2)

    def aid(self, rows: Array, step: Step) -> Iterator[MeasurementStatus]:
        for row, count in thinned(rows, 2):
            sample = self.sample(row, step)
            if self.attached_at == NEVER or self.height_resets != self.arbiter.height_resets:
                self._attach(sample, step)
            outcome, innovation = self.fuse(sample, step)
            self._catch_runaway(innovation.residual[0])
            yield self.status(row, outcome, innovation, count)
        stretching = self.scale_std * self.filter.state.item(VELOCITY + 2)
        self.filter.density[self.own[0]] = self.states["offset"].walk ** 2 + CLIMB_S * stretching**2

    def reset(self, cycle: LifeCycle, sample: Sample, innovation: Innovation, step: Step) -> None:
        """A step that stays is the offset's. If another follows at once, the climb was wrong."""
        if step.time - self.attached_at < 2.0 * PATIENCE_S:
            self.filter.inflate(VELOCITY + 2, [(0.1 + 2.0 * cycle.drift) ** 2])
        self._attach(sample, step)

    def _catch_runaway(self, residual: float) -> None:
        """A step of the pressure is over within a second. What grows after that is the filter's."""
        cycle = self.cycles[0]
        if not cycle.failures or cycle.tested_at - cycle.failing_since < STEP_S:
            self.step_m = abs(residual)
        elif abs(residual) > self.step_m + cycle.gate.floor:
            self.filter.inflate(POSITION + 2, [residual**2])
            self.filter.inflate(VELOCITY + 2, [(residual / STEP_S) ** 2])
            self.filter.inflate(
                ACCEL_BIAS + 2, [ACCEL_BIAS_STD**2 * (not self.arbiter.is_guessing)]
            )
            cycle.note_fused(cycle.tested_at, Action.INFLATE)

    def _attach(self, sample: Sample, step: Step) -> None:
        """Forget the offset, and put it where this sample's height is the estimate's."""
        filter, offset = self.filter, self.first["offset"]
        if self.attached_at == NEVER and self.arbiter.velocity_aided_at == NEVER:
            filter.inflate(VELOCITY + 2, [1.0])
        residual, H, variance = self.test(sample, step).measurement
        state, rows = filter.state.copy(), -H
        state[offset], rows[0, offset] = state[offset] + residual[0], 0.0
        filter.transform(state, np.array([offset]), rows)
        filter.inflate(offset, variance.tolist())
        self.attached_at, self.height_resets = step.time, self.arbiter.height_resets

    def fault(self) -> Fault | None:
        cycle = self.cycles[0]
        if cycle.failures and cycle.tested_at - cycle.failing_since > NAMED_AFTER_S:
            return Fault(
                "step",
                "The pressure on {topic} has stepped, and is refused; if it stays, it is taken for "
                "a new offset. Shield the sensor from rotors, thrusters and draughts.",
            )
        return None

    def learned(self) -> dict[str, float]:
        name, (offset, drift) = self.source.name, self.filter.state[self.own].tolist()
        return {f"{name}_offset_m": offset, f"{name}_drift_mps": drift}


class BaroModel(HeightModel):
    states = {
        "offset": State(0.0, walk=0.02),  # gusts, and the airflow about the vehicle
        "drift": State(
            0.01, walk=1e-4, correlation_s=2000.0
        ),  # m/s, from weather and from warming up
    }
    # Never below what is stated: its errors last, which learning would take for quiet.
    gates = (Gate((0,), Quantity.CLIMB, floor=1.0, noise=(1.0, 100.0)),)
    delay_std = 0.05
    scale_std = 0.04  # air that is 12 K off the standard's

    def measure(self, values: Array, at: Motion) -> Measurement:
        residual, H, variance = super().measure(values, at)
        head_m = self.filter.least_speed**2 / (2.0 * STANDARD_GRAVITY)
        return Measurement(residual, H, variance + (PORT_ERROR * head_m) ** 2)


class DepthModel(HeightModel):
    states = {
        "offset": State(0.0, walk=0.002),
        "drift": State(1e-4, walk=1e-6, correlation_s=2e4),  # a tide
    }
    gates = (Gate((0,), Quantity.CLIMB, floor=0.3, noise=(0.01, 100.0)),)


@dataclass(frozen=True)
class BaroSettings(SensorSettings):
    scale: float = setting(1.0, "Turns the pressure into pascals.", low=1e-6, high=1e6)
    fallback_std: float = setting(
        0.3, "Accuracy of the height, where the pressure states none.", "m", low=1e-4, high=100.0
    )


@dataclass(frozen=True)
class DepthSettings(BaroSettings):
    fallback_std: float = setting(
        0.05, "Accuracy of the depth, where the pressure states none.", "m", low=1e-4, high=100.0
    )
    density: float = setting(
        1025.0, "Of the water; 997 if it is fresh.", "kg/m³", low=500.0, high=2000.0
    )


class Baro(Sensor):
    """A clean row holds the height and its accuracy, in metres."""

    Settings: ClassVar[type[SensorSettings]] = BaroSettings
    settings: BaroSettings
    columns = ("pressure", "std_pressure")
    optional = columns[1:]
    messages = {
        "sensor_msgs/msg/FluidPressure": {"pressure": "fluid_pressure", "std_pressure": "variance"}
    }
    quantities = ("z",)
    model: ClassVar[type[Model]] = BaroModel

    slow = True
    topic = "baro"
    title, unit = "Barometer", "m"
    advice = "Shield it from rotors and draughts, and check `{name}.scale`."
    faults = {
        "units": "The pressure on {topic} is about {figure:.4g}, not 1e+05 Pa{unit}, so it is not "
        "used. Set `{name}.scale` to {scale:.6g}."
    }
    _odd = 0  # samples in a row that can't be in pascals

    def check(self, values: Array) -> IntArray:
        pressure, std = values.T * self.settings.scale
        reasons = np.where((AIR_PA[0] < pressure) & (pressure < AIR_PA[1]), OK, UNITS)
        reasons[~((pressure > 0.0) & (pressure < 1e12))] = INVALID
        runs = np.zeros(len(values))
        for index, reason in enumerate(reasons.tolist() if self._odd or reasons.any() else ()):
            runs[index] = self._odd = self._odd + 1 if reason == UNITS else 0
        self.watch("units", runs >= SURE_SAMPLES, reasons == OK, pressure)
        ratio = (pressure / SEA_LEVEL_PA) ** EXPONENT
        values[:, 0] = SCALE_HEIGHT_M * (1.0 - ratio)
        metres_per_pa = SCALE_HEIGHT_M * EXPONENT * ratio / pressure
        values[:, 1] = accuracy(std * metres_per_pa, self.settings.fallback_std)
        return reasons

    def fault(self, key: str, figure: float) -> Fault:
        unit, factor = unit_of(figure, AIR_UNITS, 2.0, SEA_LEVEL_PA)
        blanks = Blanks(figure=figure, unit=unit, scale=factor * self.settings.scale)
        return Fault(key, self.faults[key].format_map(blanks))


class Depth(Baro):
    Settings = DepthSettings
    settings: DepthSettings
    model = DepthModel

    topic = "depth"
    title = "Depth"
    advice = "Check `{name}.scale` and `{name}.density`, and keep it out of the thrusters' wash."

    def check(self, values: Array) -> IntArray:
        pressure, std = values.T * self.settings.scale
        pa_per_metre = self.settings.density * STANDARD_GRAVITY
        values[:, 0] = -pressure / pa_per_metre
        values[:, 1] = accuracy(std / pa_per_metre, self.settings.fallback_std)
        return np.where((WATER_PA[0] < pressure) & (pressure < WATER_PA[1]), OK, INVALID)
