"""A frame, and a box in it."""
