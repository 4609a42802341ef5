"""Losses, the training loop and fine-tuning."""
