"""Bounds on what a node takes in, all far above real use."""

QUEUE = 2000  # messages that wait on each input; past that, DDS drops the oldest
MAX_MESSAGE_BYTES = 4096  # the largest, an Odometry, has 720
MAX_TF_BYTES = 1 << 20  # about 10,000 transforms
PATIENCE_S = 4.5  # before silence is warned of; DDS alone may take 3 s to find a publisher
