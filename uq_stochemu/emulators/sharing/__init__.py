"""Many outputs that move together: a few are searched, and the others are conditioned on their basis."""
