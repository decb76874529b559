"""What the user is told of any sensor. Each message names the topic, cause and remedy."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from fusion_ros.core.samples import IMU, MAG
from fusion_ros.core.track import Fault
from fusion_ros.fusion.evidence.blame import Finding
from fusion_ros.fusion.notices import Notice
from fusion_ros.sensors.instance import Instance
from fusion_ros.sensors.sensor import Blanks, Sensor

_FAULTS = {
    "not_numbers": "{topic} keeps sending NaN or impossible values, which are dropped. Check the "
    "sensor and its driver.",
    "unstamped": "The stamps on {topic} are zero, so its samples are used as they arrive. Mend "
    "the driver, since their delay can't be allowed for.",
    "clock_behind": "The stamps on {topic} are {size:.2f} s behind those on {imu}, so its samples "
    "are dropped. If the clocks differ, set `{clock}.time_offset` to {offset:.2f}. If they really "
    "arrive so late, raise `history`.",
    "clock_ahead": "The stamps on {topic} are {size:.2f} s ahead of those on {imu}, so its samples "
    "are dropped. Set `{clock}.time_offset` to {offset:.2f}, or synchronise the clocks.",
    "stopped": "{topic} has stopped, and the estimate goes on without it for as long as that gap "
    "lasts. Check the sensor's link and its driver.",
    # What the judge finds.
    "biased": "{topic} keeps disagreeing with the estimate about the {subject}. {advice}",
    "scatter": "{topic} is much further from the estimate's {subject} than its stated accuracy "
    "allows. {advice}",
    "leap": "The {subject} on {topic} has jumped, and the IMU felt no such thing. {advice}",
    "reset": "The estimate keeps being reset onto {topic}. Check the IMU's mounting "
    "(`imu.rotation_rpy`) and the clocks (`{clock}.time_offset`); `fusion-ros inspect` finds both.",
    "strays": "The estimate strays from several sensors at once. The first was {topic}, which may "
    "be wrong.",
    "held": "{topic} is frozen: its reading stays the same while the other sensors show a change. "
    "Check the sensor's link and its driver.",
    "frozen": "{topic} is frozen on all axes: its readings stay exactly the same, so the estimate "
    "goes astray. Check the sensor's link and its driver.",
    "blank": "{topic} has read exactly zero from the start, against the estimate's {subject}. If "
    "the robot has moved, its driver leaves the values empty.",
    "felt_scale": "The speed on {topic} changes {size:.2g} times as much as the IMU feels. Check "
    "the wheels' radius and the gear ratio in the driver.",
    "felt_askew": "The speed on {topic} changes {size:.0f}° away from the acceleration that the "
    "IMU feels. Check that it is negative in reverse, and `imu.rotation_rpy`.",
    "askew": "The acceleration on {topic} points {size:.0f}° away from the way that the wheels "
    "drive. Set `imu.rotation_rpy`; `fusion-ros inspect` finds it.",
    "sideways": "By {topic}, the robot always travels {size:.0f}° away from where it faces. Unless "
    "it really does, the yaw is off by that: set `imu.rotation_rpy`.",
    "veers": "{topic} reads a turn of {size:.1f}°/s more than the wheels allow, so the heading "
    "drifts.",
    "apart": "The track on {topic} parts from the dead reckoning by more than their errors allow. "
    "{advice}",
    "drifts": "{topic} keeps pulling the estimate one way, by more than its stated accuracy "
    "allows. {advice}",
    "jitters": "{topic} hops about from one fix to the next, by more than its stated accuracy "
    "allows. {advice}",
    "turned": "The heading from {topic} is {size:.0f}° away from the way that the robot drives. "
    "{advice}",
    "wrong_axes": "The velocity on {topic} points {size:.0f}° away from the track. {advice}",
    "outage": "{topic} gave no usable position for over {size:.0f} s, and the estimate drifted "
    "meanwhile by dead reckoning.",
    "jumped": "{topic} jumped, and the estimate was reset onto it. Unless that was a loop closure, "
    "its localisation has failed.",
    "bias": "The gyro's bias on {topic} had to be corrected by over {size:.1f}°/s while running, "
    "so the heading is in doubt. Check the sensor, or run `fusion-ros calibrate imu`.",
    "silent": "{topic} gave nothing usable for over {size:.0f} s. Check its link and its driver.",
    "no_heading": "The heading is unknown, though the robot has moved by {topic}: the yaw may "
    "be off by any angle. It takes a brisk turn or change of speed, or else wheels or a compass.",
    "never_moved": "The robot has not moved by {topic}, so its heading is unknown, and the yaw "
    "counts from the start. It is found once the robot drives.",
    "spin": "By {topic} alone, the robot has turned on the spot at a steady {size:.1f}°/s since "
    "the start. If it stood still, that is the gyro's bias: `fusion-ros calibrate imu` finds "
    "`imu.gyro_bias`.",
}
_IMU_ADVICE = " Check the IMU's bias, scales and mounting; `fusion-ros inspect` helps."


class Words:
    def __init__(self, instances: Sequence[Instance], topics: Mapping[int, str]) -> None:
        self._instances, self._topics = {it.kind: it for it in instances}, topics

    def topic(self, kind: int) -> str:
        return self._topics.get(kind, self._instances[kind].topic)

    def fault(self, kind: int, sensor: Sensor, key: str, figure: float, subject: str = "") -> Fault:
        """In the sensor's own words if it has any, and else in those that suit every sensor."""
        if key in sensor.faults:
            return sensor.fault(key, figure)
        offset = self._instances[kind].clock.settings.time_offset - figure
        blanks = Blanks(size=abs(figure), offset=offset, advice=sensor.advice, subject=subject)
        return Fault(key, _FAULTS[key].format_map(blanks))

    def finding(self, finding: Finding, sensor: Sensor) -> Notice:
        cause, kind, suspects, figure, subject = finding
        fault = self.fault(kind, sensor, cause, figure, subject)
        notice = self.notice(kind, fault)
        # A receiver's fixes and its velocity may come from one file.
        others = [topic for topic in map(self.topic, suspects) if topic != self.topic(kind)]
        if not others:
            return notice
        doubt = f" Or the fault is in {' or '.join(others)}: no further sensor can judge."
        return notice._replace(text=notice.text + doubt + _IMU_ADVICE * (IMU in suspects))

    def notice(self, kind: int, fault: Fault) -> Notice:
        """Names are put in by plain replacement, since the text may hold other braces."""
        it, text = self._instances[kind], fault.text
        names = {"name": it.name, "clock": it.clock.name}
        names["named"] = "" if it.is_standard else f" --name {it.name}"
        for blank, name in (names | {"imu": self.topic(IMU), "topic": self.topic(kind)}).items():
            text = text.replace(f"{{{blank}}}", name)
        return Notice(fault.level, text)

    def loop(self, seconds: float, kind: int) -> Notice:
        return self._warn(
            f"The stamps on {{topic}} went back by {seconds:.1f} s, as when a bag loops. The "
            "estimate was reset.",
            kind,
        )

    def leap(self, seconds: float, kind: int) -> Notice:
        return self._warn(
            f"The stamps on {{topic}} leapt forward by {seconds:.0f} s, as when the clock is set. "
            "Filtering goes on.",
            kind,
        )

    def gap(self, seconds: float) -> Notice:
        return self._warn(
            f"{{imu}} had a gap of {seconds:.2f} s, across which the motion is unknown. Check the "
            "sensor's link and the computer's load."
        )

    def stopped(self, kind: int) -> Notice:
        return self._warn(_FAULTS["stopped"], kind)

    def left_out(self, kind: int, counts: Mapping[str, int], received: int) -> Notice:
        why = ", ".join(f"{count} {reason}" for reason, count in counts.items())
        text = f"Of {received} samples on {{topic}}, {sum(counts.values())} were left out: {why}."
        return self._warn(text, kind)

    def no_state_file(self) -> Notice:
        return self._warn("This filter can't use `state_file`. Choose eskf, ekf or ukf.")

    def breakdown(self) -> Notice:
        return self._warn(
            "The filter's numbers broke down, and it was started again. Check {imu} for wild "
            "values."
        )

    def no_magnetic_model(self) -> Notice:
        return self._warn(
            "The heading from {topic} is to magnetic north. For true north, `pip install pygeomag` "
            "or set `mag.declination`.",
            MAG,
        )

    def unusable(self, kind: int, filter_name: str) -> Notice:
        return self._warn(
            f"The filter {filter_name} can't use `{{name}}` ({{topic}}). Choose eskf, ekf or ukf "
            "for it.",
            kind,
        )

    def unknown_sensor(self) -> Notice:
        return self._warn(
            "Some samples are of no sensor in the settings, and are dropped. Give `Fusion` the "
            "settings that they were made with, such as those of their log."
        )

    def no_imu(self, rejected: dict[str, int], filter_name: str | None) -> str:
        """`filter_name` is given if that filter needs an IMU."""
        if not rejected:
            cause = (
                f"the filter {filter_name} needs them" if filter_name else "nothing else to go by"
            )
            return f"There are no IMU samples on {self.topic(IMU)}, and {cause}."
        counts = ", ".join(f"{count} {reason}" for reason, count in rejected.items())
        return f"No sample on {self.topic(IMU)} could be used ({counts}). Check its driver."

    def _warn(self, text: str, kind: int = IMU) -> Notice:
        return self.notice(kind, Fault("", text))
