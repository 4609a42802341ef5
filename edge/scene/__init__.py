"""What the camera sees: the infant, its skin, light and movement."""
