"""What a prior is made of: kernels, the terms that sum them, trends, and their hyperparameters."""
