# From `fusion-ros calibrate mag` on tumble.
# A tumble: 93% of the sphere covered, 0.6% scatter left.
/**:
  ros__parameters:
    mag.hard_iron: [4.8026e-05, -4.0049e-05, -4.998e-05]
    mag.soft_iron: [0.91258, -0.051309, 0.029161, -0.051309, 1.092, -0.045323, 0.029161, -0.045323, 1.0015]
