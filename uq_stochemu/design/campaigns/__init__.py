"""Running a simulator: campaigns and fixed designs, their journals and their workers."""
