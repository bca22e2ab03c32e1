"""What can be asked of an emulator under a law of its inputs."""
