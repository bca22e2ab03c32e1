"""Structures that turn a ground motion into peak responses."""
