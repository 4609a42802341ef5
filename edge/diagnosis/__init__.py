"""What `doctor` checks and what `bench` times."""
