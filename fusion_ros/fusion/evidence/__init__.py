"""What the verdict rests on: how each sensor fits the estimate and the others, and who is wrong."""
