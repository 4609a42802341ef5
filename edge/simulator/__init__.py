"""Cots and cells with a known pulse, for the demo, the tests and training."""
