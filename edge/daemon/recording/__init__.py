"""Video of a stay, for as long as its consent holds."""
