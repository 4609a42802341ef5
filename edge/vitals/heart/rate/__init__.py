"""From a pulse wave to a rate and its calibrated uncertainty."""
