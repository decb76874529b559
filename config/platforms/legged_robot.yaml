# A robot on legs, with an IMU and the body's velocity from its legs' kinematics.
/**:
  ros__parameters:
    platform: any              # it steps sideways
    two_d_mode: false          # its body rolls and pitches, and it climbs stairs
    use_mag: false             # the motors in its joints bend the field
    twist.topic: legs/twist    # TwistStamped or TwistWithCovarianceStamped

    # Lidar or visual odometry, or the legs' own if the driver gives it as Odometry:
    # external.topic: lidar/odometry
