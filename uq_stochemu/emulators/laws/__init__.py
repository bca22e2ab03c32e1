"""Laws: the distribution of a run at given points, on the modelling scale."""
