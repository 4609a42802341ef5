"""Optical flow, and its history."""
