"""Frequency responses, and the matrices of a linear system."""
