"""The file of input laws."""
