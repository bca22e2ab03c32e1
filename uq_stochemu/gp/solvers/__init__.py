"""Factorise a covariance and condition on the runs: exactly, or in low rank."""
