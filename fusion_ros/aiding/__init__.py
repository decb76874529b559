"""Sources of aiding for the inertial filters, one file each."""
