# In the manner of linorobot2: the wheels' twist and one axis of a gyro.
ekf:
  ros__parameters:
    base_link_frame: base_footprint
    two_d_mode: true
    frequency: 50.0
    imu0: imu/data
    imu0_config: [false, false, false, false, false, false,
                  false, false, false, false, false, true,
                  false, false, false]
    odom0: odom/unfiltered
    odom0_config: [false, false, false, false, false, false,
                   true, true, false, false, false, true,
                   false, false, false]
