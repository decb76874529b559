# One node replaces them all. Start it with these remappings:
#   ros2 run fusion_ros eskf_node --ros-args \
#     -r imu/data_raw:=imu/data \
#     -r wheel/odometry:=wheels/odom \
#     -r external/odometry:=slam/odom \
#     -r imu/data:=imu/filtered \
#     --params-file migrate.yaml
#
# To check:
# - If your launch file remaps navsat_transform's gps/fix, keep that remapping.
# - The pose in map is on odometry/filtered, and that in odom on odometry/local. Remap them to
# the names that your launch file gave the two filters' outputs.
# - wheels/odom is taken for wheel odometry, of which the twist is read. Set `platform: wheeled`
# if the robot can't move sideways.
#
# Not carried over:
# - imu0_config, odom0_config, odom1_config, odom2_config: it only picks the input, which fuses
# a fixed set.
# - odom1 (odometry/gps): the receiver's NavSatFix is read directly, on gps/fix.
/**:
  ros__parameters:
    base_link_frame: base_footprint
    frequency: 30.0
    two_d_mode: true
    transform_time_offset: 0.05
    history: 0.5
    # The links that robot_localization sent.
    tf_links: both
    # Our third value is not a yaw, but the altitude at which z is zero.
    datum: [47.0, 8.0, 0.0]
    # Positive east: the other sign than robot_localization's. Delete it to have the World
    # Magnetic Model's.
    mag.declination: [0.05]
    # How slam/odom is fused.
    external.mode: pose
