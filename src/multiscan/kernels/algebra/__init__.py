"""Gaussians and random choices, which know nothing of tracks."""
