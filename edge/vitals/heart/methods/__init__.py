"""Pulse extractors, one a file. `edge.vitals.heart.extractor` has their interface."""
