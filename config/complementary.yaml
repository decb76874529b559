# complementary_node needs no tuning. Copy this file, and say what is true of your robot.
# docs/settings.md lists every setting; `fusion-ros inspect` finds most of them from a bag.
/**:
  ros__parameters:
    use_mag: true                      # heading from imu/mag, if it is published
    complementary.use_course: false    # heading from GNSS, if the robot goes where it points
    tf_links: both    # odom: beside AMCL or SLAM. map: a driver sends odom -> base_link

    # Only where /tf_static does not give the mounting:
    # imu.rotation_rpy: [0.0, 0.0, 0.0]    # rad
