"""The posterior of some inputs, given observations of the response."""
