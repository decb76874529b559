"""The estimation methods, one file each."""
