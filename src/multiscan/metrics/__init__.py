"""Scores of tracks against a truth."""
