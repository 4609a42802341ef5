"""Respiration: a network for the waveform, a reference record of the chest, and one quality model."""
