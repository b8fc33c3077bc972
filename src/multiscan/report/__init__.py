"""Pictures of tracks: still figures, and an interactive page."""
