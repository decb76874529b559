# Settings that `fusion-ros inspect` found for drive.
/**:
  ros__parameters:
    platform: wheeled
    # The IMU's mounting: up is its -z axis, by gravity; forward is its +x axis, by driving as
    # seen on /wheel/odometry (measured -0° ± 1° from that).
    imu.rotation_rpy: [3.1416, 0.0, 0.0]
    # The acceleration on /imu/data_raw is about 0.9986, not 9.8 m/s²: it looks like g.
    imu.accel_scale: [9.80665]
    # The rates on /imu/data_raw are in deg/s, not rad/s: it turns 57 times as far as
    # /wheel/odometry.
    imu.gyro_scale: [0.0174532925]
    # The field on /imu/mag is about 48.2, not 5e-05 tesla: it looks like µT.
    mag.scale: [1.0e-06]
    # The fixes on /gps/fix have good coordinates but status −2, as simulators send.
    gnss.accept_unknown_status: true

# The topics that `fusion-ros replay` reads. For a node, remap them.
fusion_ros_replay:
  ros__parameters:
    gnss_topic: /gps/fix
    wheel_topic: /wheel/odometry
