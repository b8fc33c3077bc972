"""The default sampler: local moves on whole track segments, with births and deaths summed out."""
