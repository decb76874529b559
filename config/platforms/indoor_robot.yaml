# A wheeled robot on one floor, with an IMU and wheel encoders, beside AMCL or SLAM.
/**:
  ros__parameters:
    platform: wheeled    # it goes where its wheels point; not so with mecanum or omni wheels
    two_d_mode: true     # the floor is flat
    use_mag: false       # a building's steel bends the field
    tf_links: odom       # AMCL or SLAM sends map -> odom

    # With no IMU, on the wheels alone:
    # imu.enabled: false
