"""Losses, the training loop, export and calibration."""
