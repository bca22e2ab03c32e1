"""Fitting families: the basis from a normal fit, the placements to try, and the contest between them."""
