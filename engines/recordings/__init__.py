"""Recordings and their references, as units and public data sets keep them."""
