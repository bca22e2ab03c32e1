"""Stochastic ground-motion models."""
