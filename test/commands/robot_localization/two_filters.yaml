# In the manner of Nav2's GPS tutorial: a filter for each frame, and of the IMU only its yaw.
near_ekf:
  ros__parameters:
    world_frame: odom
    base_link_frame: base_footprint
    two_d_mode: true
    frequency: 30.0
    imu0: imu
    imu0_config: [false, false, false, false, false, true,
                  false, false, false, false, false, false,
                  false, false, false]
    imu0_remove_gravitational_acceleration: true
    odom0: odom
    odom0_config: [false, false, false, false, false, false,
                   true, true, true, false, false, true,
                   false, false, false]
far_ekf:
  ros__parameters:
    world_frame: map
    base_link_frame: base_footprint
    two_d_mode: true
    frequency: 30.0
    imu0: imu
    imu0_config: [false, false, false, false, false, true,
                  false, false, false, false, false, false,
                  false, false, false]
    imu0_remove_gravitational_acceleration: true
    odom0: odom
    odom0_config: [false, false, false, false, false, false,
                   true, true, true, false, false, true,
                   false, false, false]
    odom1: odometry/gps
    odom1_config: [true, true, false, false, false, false,
                   false, false, false, false, false, false,
                   false, false, false]
navsat:
  ros__parameters:
    use_odometry_yaw: true
    zero_altitude: true
    broadcast_cartesian_transform: true
