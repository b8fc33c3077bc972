"""Scans in, estimates out. Knows no table or file format but its own checkpoints."""
