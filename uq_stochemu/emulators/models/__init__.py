"""Models of one output: Gaussian latents, and a link from their values to a law."""
