# In the manner of Clearpath's robots: a namespace, the wheels' pose and twist, and a gyro.
/cart_7:
  ekf_node:
    ros__parameters:
      two_d_mode: True
      frequency: 50.0
      odom0: platform/odom
      odom0_config: [true, true, false, false, false, true,
                     true, true, false, false, false, true,
                     false, false, false]
      odom0_queue_size: 5
      imu0: sensors/imu_0/data
      imu0_config: [false, false, false, false, false, false,
                    false, false, false, false, false, true,
                    true, false, false]
      imu0_remove_gravitational_acceleration: true
