"""What goes to the broker, and how it gets there."""
