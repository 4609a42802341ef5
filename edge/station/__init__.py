"""The nurse station's server and page."""
