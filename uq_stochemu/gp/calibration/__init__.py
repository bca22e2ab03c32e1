"""Find the hyperparameters, their uncertainty and the evidence of a form."""
