"""Fine-tuning on a unit's own recordings."""
