"""The steps from a model to its scores: generate solutions, test them, and measure likelihoods."""
