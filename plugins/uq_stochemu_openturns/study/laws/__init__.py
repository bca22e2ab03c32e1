"""Each kind of model's law, written out as a program."""
