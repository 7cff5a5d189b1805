"""What a stream keeps, and when it refits."""
