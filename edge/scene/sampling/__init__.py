"""From a camera's frames to a grid of cells at 20 Hz."""
