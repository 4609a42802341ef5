"""Labelling pictures with large pretrained models, for the detector to learn from."""
