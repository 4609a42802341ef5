"""The generator of whole scenes, widely randomised, from which the networks and quality models learn."""
