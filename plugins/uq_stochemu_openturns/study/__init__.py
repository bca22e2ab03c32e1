"""OpenTURNS study files: exporting an emulator as native objects, and reading a user's objects safely."""
