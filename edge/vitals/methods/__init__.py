"""Pulse extractors, one a file. `edge.vitals.extractor` has their interface."""
