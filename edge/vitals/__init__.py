"""The pure core: frames in, one reading a second out."""
