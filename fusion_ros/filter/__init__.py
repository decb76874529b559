"""The navigation filter: ESKF, simple ESKF, EKF and UKF. It knows sensors only as a `Model`."""
