# eskf_node needs no tuning. Copy this file, and say what is true of your robot.
# docs/settings.md lists every setting; `fusion-ros inspect` finds most of them from a bag.
/**:
  ros__parameters:
    model: full       # simple: position, velocity and attitude, with no biases
    platform: any     # wheeled: the robot does not slip sideways
    tf_links: both    # odom: beside AMCL or SLAM. map: a driver sends odom -> base_link
    use_mag: true

    # Only where /tf_static does not give the mounting:
    # imu.rotation_rpy: [0.0, 0.0, 0.0]    # rad
    # imu.position: [0.0, 0.0, 0.0]        # m
    # gnss.position: [0.0, 0.0, 0.0]       # m

    # The origin of map, if not the first good fix:
    # datum: [47.3769, 8.5417, 455.0]      # latitude, longitude, altitude
