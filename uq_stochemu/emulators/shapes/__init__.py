"""Learning the shape of the scatter: cheap pilots propose, the engine fits, and one rule weighs."""
