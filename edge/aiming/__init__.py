"""A live view for aiming the camera, while the box goes on monitoring."""
