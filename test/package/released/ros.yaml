# Executables, installed files, the nodes' graphs, and launch arguments (null: it must be given).
executables: [fusion-ros, complementary_node, ekf_node, eskf_node, ukf_node, imu_filter_node,
  player_node]
shared: [config/complementary.yaml, config/ekf.yaml, config/eskf.yaml, config/fusion.rviz, config/imu_filter.yaml,
  config/platforms/boat.yaml, config/platforms/drone.yaml, config/platforms/indoor_robot.yaml, config/platforms/outdoor_rover.yaml,
  config/ukf.yaml]
filters:  # node, `model`, filter
- [eskf_node, full, eskf]
- [eskf_node, simple, simple_eskf]
- [ekf_node, ins, ekf]
- [ekf_node, attitude, attitude_ekf]
- [ukf_node, null, ukf]
- [complementary_node, null, complementary]
nodes:
  eskf_node:
    name: eskf_node
    parameters: {model: full}  # and every setting
    subscriber:
      imu/data_raw: sensor_msgs/msg/Imu
      imu/mag: sensor_msgs/msg/MagneticField
      gps/fix: sensor_msgs/msg/NavSatFix
      wheel/odometry: nav_msgs/msg/Odometry
      external/odometry: nav_msgs/msg/Odometry
      set_pose: geometry_msgs/msg/PoseWithCovarianceStamped
      /tf_static: tf2_msgs/msg/TFMessage
    publisher:
      odometry/filtered: nav_msgs/msg/Odometry
      odometry/local: nav_msgs/msg/Odometry
      imu/data: sensor_msgs/msg/Imu
      gps/filtered: sensor_msgs/msg/NavSatFix
      path: nav_msgs/msg/Path
      gps/fix_point: geometry_msgs/msg/PointStamped
      /tf: tf2_msgs/msg/TFMessage
      /diagnostics: diagnostic_msgs/msg/DiagnosticArray
    service:
      reset: std_srvs/srv/Trigger
      fromLL: robot_localization/srv/FromLL
      toLL: robot_localization/srv/ToLL
      datum: robot_localization/srv/SetDatum
  imu_filter_node:
    name: imu_filter_madgwick
    parameters: {use_mag: true, world_frame: enu, yaw_offset: 0.0, declination: 0.0,
      publish_tf: true, fixed_frame: odom, reverse_tf: false, constant_dt: 0.0,
      remove_gravity_vector: false, stateless: false, mag_bias_x: 0.0, mag_bias_y: 0.0,
      mag_bias_z: 0.0, orientation_stddev: 0.0, gain: 0.1, zeta: 0.0}
    subscriber:
      imu/data_raw: sensor_msgs/msg/Imu
      imu/mag: sensor_msgs/msg/MagneticField
    publisher:
      imu/data: sensor_msgs/msg/Imu
      imu/rpy/filtered: geometry_msgs/msg/Vector3Stamped
      imu/rpy/raw: geometry_msgs/msg/Vector3Stamped
      /tf: tf2_msgs/msg/TFMessage
      /diagnostics: diagnostic_msgs/msg/DiagnosticArray
  player_node:
    name: player_node
    parameters: {log: '', rate: 1.0, clock: false, subscribers: 1, config: '', filter: eskf,
      imu_topic: '', mag_topic: '', gnss_topic: '', velocity_topic: '', heading_topic: '',
      wheel_topic: '', external_topic: ''}
    publisher:
      imu/data_raw: sensor_msgs/msg/Imu
      gps/fix: sensor_msgs/msg/NavSatFix
inputs_by_publisher:  # subscribed to once a publisher shows the type
- [gps/vel, geometry_msgs/msg/TwistStamped]
- [gps/vel, geometry_msgs/msg/TwistWithCovarianceStamped]
- [gps/heading, sensor_msgs/msg/Imu]
- [gps/heading, geometry_msgs/msg/QuaternionStamped]
launch:
  complementary: {params_file: '', namespace: '', use_sim_time: 'false', imu_topic: '', mag_topic: '',
    gnss_topic: '', velocity_topic: '', heading_topic: '', wheel_topic: '', external_topic: ''}
  ekf: {params_file: '', namespace: '', use_sim_time: 'false', imu_topic: '', mag_topic: '', gnss_topic: '',
    velocity_topic: '', heading_topic: '', wheel_topic: '', external_topic: ''}
  eskf: {params_file: '', namespace: '', use_sim_time: 'false', imu_topic: '', mag_topic: '', gnss_topic: '',
    velocity_topic: '', heading_topic: '', wheel_topic: '', external_topic: ''}
  ukf: {params_file: '', namespace: '', use_sim_time: 'false', imu_topic: '', mag_topic: '', gnss_topic: '',
    velocity_topic: '', heading_topic: '', wheel_topic: '', external_topic: ''}
  imu_filter: {params_file: '', namespace: '', use_sim_time: 'false', imu_topic: '', mag_topic: ''}
  replay: {params_file: '', namespace: '', use_sim_time: 'true', imu_topic: '', mag_topic: '', gnss_topic: '',
    velocity_topic: '', heading_topic: '', wheel_topic: '', external_topic: '', rate: '1.0', rviz: 'false',
    filter: eskf, bag: null}
  demo: {params_file: '', namespace: '', use_sim_time: 'false', imu_topic: '', mag_topic: '', gnss_topic: '',
    velocity_topic: '', heading_topic: '', wheel_topic: '', external_topic: '', rate: '1.0', rviz: 'false',
    filter: eskf}
  compare: {params_file: '', namespace: '', use_sim_time: 'false', imu_topic: '', mag_topic: '', gnss_topic: '',
    velocity_topic: '', heading_topic: '', wheel_topic: '', external_topic: '', rate: '1.0', rviz: 'false',
    bag: '', tf_from: eskf}
