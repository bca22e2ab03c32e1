"""Reliability-based design: the least cost for which the answers to questions are within limits."""
