"""The laws of an emulator's inputs, and their conversion from what users and hosts give."""
