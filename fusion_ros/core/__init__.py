"""What every layer shares: the sample and estimate tables, errors, and the compiler."""
