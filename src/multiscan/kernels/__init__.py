"""Compiled pieces that the samplers share. Internal."""
