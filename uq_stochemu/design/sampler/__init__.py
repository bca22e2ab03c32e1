"""Choosing the next runs: the population, the candidates and the criterion."""
