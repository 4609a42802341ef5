"""What is kept to tell afterwards why an alarm rang, or a box failed."""
