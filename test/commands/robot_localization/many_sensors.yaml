# Indoors, with two of most things.
ekf:
  ros__parameters:
    world_frame: map
    imu0: front/imu
    imu0_config: [false, false, false, false, false, false,
                  false, false, false, true, true, true,
                  true, true, true]
    imu0_remove_gravitational_acceleration: true
    imu1: rear/imu
    imu1_config: [false, false, false, false, false, true,
                  false, false, false, true, true, true,
                  true, true, true]
    imu1_differential: true
    imu1_remove_gravitational_acceleration: true
    odom0: wheels
    odom0_config: [false, false, false, false, false, false,
                   true, false, false, false, false, false,
                   false, false, false]
    odom1: camera/odom
    odom1_config: [true, true, true, false, false, true,
                   false, false, false, false, false, false,
                   false, false, false]
    odom1_differential: true
    pose0: amcl_pose
    pose0_config: [true, true, false, false, false, true,
                   false, false, false, false, false, false,
                   false, false, false]
    pose1: matcher/pose
    pose1_config: [true, true, false, false, false, true,
                   false, false, false, false, false, false,
                   false, false, false]
    pose1_differential: true
    twist0: ground_speed
    twist0_config: [false, false, false, false, false, false,
                    true, true, false, false, false, false,
                    false, false, false]
