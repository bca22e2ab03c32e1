"""Loops and LAPACK calls that are compiled, and do not hold the GIL."""
