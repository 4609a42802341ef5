"""Finding the infant, hands and arms, and tracking them."""
