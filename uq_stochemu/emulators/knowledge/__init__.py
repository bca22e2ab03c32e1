"""What a user knows beforehand, in the terms of other Gaussian-process libraries."""
