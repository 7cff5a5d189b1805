"""Many named streams: their settings, their turns, their checkpoints, and the loop."""
