"""The table, laws and simulator that `uq-stochemu demo --tutorial` writes."""
