"""Speed and memory, as ratios to digital peers in the same run."""
