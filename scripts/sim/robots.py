"""The two robots, as SDF, and what their owner would tell the node of them."""

from __future__ import annotations

import math
from dataclasses import dataclass
from pathlib import Path
from string import Template

RATES_HZ = {"imu": 100, "wheel": 20, "gnss": 5, "truth": 50}
RADIUS_M, TRACK_M = 0.1, 0.4
IMU_POSITION, IMU_RPY, ANTENNA = (0.1, 0.05, 0.2), (0.0, 0.0, math.pi / 2), (-0.15, 0.0, 0.5)
SETTINGS = {
    "platform": "wheeled",
    "imu.position": list(IMU_POSITION),
    "imu.rotation_rpy": list(IMU_RPY),
    "gnss.position": list(ANTENNA),
}

FIX_STD_M = (1.0, 1.0, 2.0)  # white; east, north and up
GYRO_NOISE = """<noise type="gaussian">
  <stddev>0.002</stddev><bias_mean>0.0035</bias_mean>
  <dynamic_bias_stddev>5e-5</dynamic_bias_stddev>
  <dynamic_bias_correlation_time>300</dynamic_bias_correlation_time>
</noise>"""
ACCEL_NOISE = '<noise type="gaussian"><stddev>0.03</stddev><bias_mean>0.1</bias_mean></noise>'
CASTER = """<collision name="caster">
  <pose>-0.3 0 0.06 0 0 0</pose>
  <geometry><sphere><radius>0.06</radius></sphere></geometry>
  <surface><friction><ode><mu>0</mu><mu2>0</mu2></ode></friction></surface>
</collision>"""
# Friction's first direction is along the axle. A tyre creeps by `slip` m/s for each newton.
WHEEL = """<link name="{name}">
  <pose>{x} {y} {radius} 0 0 0</pose>
  <inertial>
    <mass>1</mass><inertia><ixx>0.003</ixx><iyy>0.005</iyy><izz>0.003</izz></inertia>
  </inertial>
  <collision name="tyre">
    <geometry><sphere><radius>{radius}</radius></sphere></geometry>
    <surface><friction><ode>
      <fdir1>0 1 0</fdir1><mu>0.8</mu><mu2>0.8</mu2><slip1>0.002</slip1><slip2>0.001</slip2>
    </ode></friction></surface>
  </collision>
</link>
<joint name="{name}_axle" type="revolute">
  <parent>base_link</parent><child>{name}</child><axis><xyz>0 1 0</xyz></axis>
</joint>"""


@dataclass(frozen=True)
class Robot:
    name: str
    axles_m: tuple[float, ...]  # ahead of base_link; with only one, a caster follows
    mass_ahead_m: float
    driver_track_m: float  # a skid steer's is set wider than it is, to suit firm ground

    def sdf(self, yaw: float) -> str:
        wheels, joints = [], []
        for number, x in enumerate(self.axles_m):
            for side, y in (("left", TRACK_M / 2), ("right", -TRACK_M / 2)):
                wheels.append(WHEEL.format(name=f"{side}{number}", x=x, y=y, radius=RADIUS_M))
                joints.append(f"<{side}_joint>{side}{number}_axle</{side}_joint>")
        return Template(Path(__file__).with_name("robot.sdf").read_text("utf-8")).substitute(
            {f"{stream}_hz": rate for stream, rate in RATES_HZ.items()},
            yaw=yaw,
            mass_ahead_m=self.mass_ahead_m,
            caster=CASTER if len(self.axles_m) == 1 else "",
            imu_pose=" ".join(map(str, IMU_POSITION + IMU_RPY)),
            gyro_noise=GYRO_NOISE,
            accel_noise=ACCEL_NOISE,
            antenna=" ".join(map(str, ANTENNA)),
            wheels="\n".join(wheels),
            driven_joints="\n".join(joints),
            driver_track_m=self.driver_track_m,
            radius_m=RADIUS_M,
        )


ROBOTS = {
    robot.name: robot
    for robot in (
        Robot("diff_drive", (0.0,), -0.08, TRACK_M),
        Robot("skid_steer", (0.17, -0.17), 0.03, 0.46),
    )
}
