"""List the candidate forms of a model, calibrate them and weigh them."""
