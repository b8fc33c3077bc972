"""Learn a model from unlabelled detections, by stochastic EM over the sampler's draws."""
