# imu_filter_node takes imu_filter_madgwick's parameters; docs/integration.md lists them.
/**:
  ros__parameters:
    use_mag: true
    world_frame: enu    # or ned, or nwu
    declination: 0.0    # rad, positive east
    publish_tf: true    # fixed_frame -> the IMU's frame; false if the IMU is in your URDF
    fixed_frame: odom
