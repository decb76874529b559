# In the manner of Husarion's robots: one filter, which fuses the fixes in odom.
/**:
  only_ekf:
    ros__parameters:
      world_frame: odom
      two_d_mode: true
      predict_to_current_time: true
      use_control: true
      control_config: [true, false, false, false, false, true]
      imu0: imu/data
      imu0_config: [false, false, false, false, false, true,
                    false, false, false, false, false, true,
                    false, false, false]
      odom0: odometry/wheels
      odom0_config: [false, false, false, false, false, false,
                     true, true, false, false, false, true,
                     false, false, false]
      odom0_relative: true
      odom1: _odometry/gps
      odom1_config: [true, true, false, false, false, false,
                     false, false, false, false, false, false,
                     false, false, false]
  navsat_transform:
    ros__parameters:
      use_odometry_yaw: true
      wait_for_datum: false
