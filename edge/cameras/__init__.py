"""Sources of frames: Basler, USB, file and simulated."""
