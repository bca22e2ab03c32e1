"""How runs are seen: with normal noise, through any smooth likelihood, or as yes and no."""
