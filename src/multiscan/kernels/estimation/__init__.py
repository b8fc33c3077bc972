"""The weights of tracks, and the estimates that follow from draws of them."""
