"""What ``--out`` writes: an HTML report, the results, and the fitted model."""
