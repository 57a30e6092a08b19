"""From particle trajectories to the entries of K, with standard errors."""
