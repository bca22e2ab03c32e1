"""Models at one point in microseconds, for programs that ask for points one at a time."""
