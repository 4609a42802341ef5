"""The service at the cot: threads, clocks and signals around the pure core."""
