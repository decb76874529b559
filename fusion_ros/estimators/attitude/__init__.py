"""What the complementary filter and the attitude EKF share."""
