"""Which of a bag's topics are used."""

import numpy as np
import pytest
from support import bags
from support.logs import every_kind

from fusion_ros.core import samples as s
from fusion_ros.core.errors import FusionError
from fusion_ros.logs import TopicChoice, open_log

SAMPLES = every_kind(0.5)


def chosen(folder, topics, wheeled=False, **choice):
    """The topics that are used, of a bag that has these, each with its kind of sample."""
    records = [
        record
        for topic, kind in {"/imu": s.IMU, **topics}.items()
        for record in bags.records(
            SAMPLES[np.flatnonzero(SAMPLES.rows[:, s.KIND] == kind)],
            topics={kind: topic},
            frames={kind: topic},
        )
    ]
    bag = bags.write_bag(folder / str(len(list(folder.iterdir()))), records)
    with open_log(bag, TopicChoice(**choice), wheeled) as log:
        return {s.SENSOR_NAMES[kind]: topic for kind, topic in log.topics.items() if kind != s.IMU}


def test_where_several_fit_the_message_lists_them_and_the_flag(tmp_path):
    two = {"/front": s.FIX, "/rear": s.FIX}
    with pytest.raises(FusionError, match="/front, /rear: choose one with --gnss-topic"):
        chosen(tmp_path, two)
    assert chosen(tmp_path, two, gnss="rear") == {"gnss": "/rear"}
    assert chosen(tmp_path, two, gnss="none") == {}
    with pytest.raises(FusionError, match=r"no messages on /back\. These fit: /front, /rear"):
        chosen(tmp_path, two, gnss="/back")
    with pytest.raises(FusionError, match=r"/imu is sensor_msgs/msg/Imu, not .*NavSatFix"):
        chosen(tmp_path, two, gnss="/imu")


def test_odometry_is_used_only_when_chosen_or_alone_on_a_wheeled_platform(tmp_path):
    one = {"/odom": s.WHEEL}
    assert chosen(tmp_path, one) == {}
    assert chosen(tmp_path, one, wheeled=True) == {"wheel": "/odom"}
    assert chosen(tmp_path, one, wheeled=True, external="/odom") == {"external": "/odom"}
    with pytest.raises(FusionError, match="--wheel-topic"):
        chosen(tmp_path, one | {"/odometry/filtered": s.WHEEL}, wheeled=True)


def test_only_the_receivers_twist_and_heading_are_taken_unasked(tmp_path):
    others = {"/fix": s.FIX, "/cmd_vel": s.VELOCITY, "/dvl": s.VELOCITY, "/attitude": s.HEADING}
    assert chosen(tmp_path, others) == {"gnss": "/fix"}
    own = {"/fix_velocity": s.VELOCITY, "/heading": s.HEADING}
    expected = {"gnss": "/fix", "velocity": "/fix_velocity", "heading": "/heading"}
    assert chosen(tmp_path, others | own) == expected
