"""What all solvers share: a problem as numbers, the ascents that work on it, size limits, and results."""
