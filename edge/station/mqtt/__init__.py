"""What comes from the broker, and what goes to it."""
