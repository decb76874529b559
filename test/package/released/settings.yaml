# Each setting's default, in its type, and values that it takes: every choice, and both limits.
map_frame: {default: map, takes: [robot/map]}
odom_frame: {default: odom, takes: [robot/odom]}
base_link_frame: {default: base_link, takes: [robot/base_link]}
publish_tf: {default: true, takes: [false], live: true}
tf_links: {default: both, takes: [both, odom, map]}
transform_time_offset: {default: 0.0, takes: [-10.0, 10.0], live: true}
frequency: {default: 0.0, takes: [0.0, 10000.0], live: true}
platform: {default: any, takes: [any, wheeled]}
datum: {default: [], takes: [[47.0, 8.0, 500.0]]}
use_mag: {default: true, takes: [false]}
two_d_mode: {default: false, takes: [true]}
constant_dt: {default: 0.0, takes: [0.0, 1.0]}
history: {default: 1.0, takes: [0.0, 10.0]}
imu.time_offset: {default: 0.0, takes: [-4000000000.0, 4000000000.0]}
imu.rotation_rpy: {default: [], takes: [[-6.3, 6.3, 3.15]]}
imu.position: {default: [], takes: [[-500.0, 500.0, 250.0]]}
imu.accel_scale: {default: [1.0], takes: [[-1000000.0], [-1000000.0, 1000000.0, 500000.0]]}
imu.gyro_scale: {default: [1.0], takes: [[-1000000.0], [-1000000.0, 1000000.0, 500000.0]]}
imu.moving_average: {default: 0.0, takes: [0.0, 2.0]}
imu.gyro_noise: {default: 0.0003, takes: [1.0e-09, 1.0]}
imu.accel_noise: {default: 0.01, takes: [1.0e-08, 10.0]}
imu.gyro_bias_walk: {default: 2.0e-05, takes: [0.0, 0.1]}
imu.accel_bias_walk: {default: 0.0005, takes: [0.0, 1.0]}
mag.time_offset: {default: 0.0, takes: [-4000000000.0, 4000000000.0]}
mag.scale: {default: [1.0], takes: [[-1000000.0], [-1000000.0, 1000000.0, 500000.0]]}
mag.hard_iron: {default: [0.0, 0.0, 0.0], takes: [[-0.01, 0.01, 0.005]]}
mag.soft_iron: {default: [], takes: [[1.1, 0.1, 0.0, 0.1, 0.9, 0.0, 0.0, 0.0, 1.0]]}
mag.declination: {default: [], takes: [[-3.1416]]}
gnss.time_offset: {default: 0.0, takes: [-4000000000.0, 4000000000.0]}
gnss.position: {default: [], takes: [[-500.0, 500.0, 250.0]]}
gnss.fallback_std: {default: 2.0, takes: [0.001, 1000.0]}
gnss.fallback_velocity_std: {default: 0.2, takes: [0.001, 100.0]}
gnss.accept_unknown_status: {default: false, takes: [true]}
heading.time_offset: {default: 0.0, takes: [-4000000000.0, 4000000000.0]}
heading.convention: {default: enu, takes: [enu, compass]}
heading.offset: {default: 0.0, takes: [-6.3, 6.3]}
heading.fallback_std: {default: 0.02, takes: [0.0001, 1.0]}
wheel.time_offset: {default: 0.0, takes: [-4000000000.0, 4000000000.0]}
wheel.fallback_std: {default: 0.05, takes: [0.0001, 10.0]}
external.time_offset: {default: 0.0, takes: [-4000000000.0, 4000000000.0]}
external.mode: {default: motion, takes: [motion, pose]}
external.fallback_std: {default: 0.1, takes: [0.0001, 100.0]}
external.fallback_yaw_std: {default: 0.05, takes: [0.0001, 3.0]}
inertial.estimate_gravity: {default: false, takes: [true]}
inertial.estimate_latency: {default: true, takes: [false]}
inertial.learn_noise: {default: true, takes: [false]}
complementary.form: {default: adaptive, takes: [adaptive, classic]}
complementary.alpha: {default: 0.93, takes: [0.0, 1.0]}
complementary.tilt_time_constant: {default: 0.0, takes: [0.0, 1000.0]}
complementary.heading_time_constant: {default: 0.0, takes: [0.0, 1000.0]}
complementary.learn_bias: {default: true, takes: [false]}
complementary.use_course: {default: false, takes: [true]}
complementary.course_min_speed: {default: 0.5, takes: [0.01, 100.0]}
