"""What a fit has learned, in words and figures."""
