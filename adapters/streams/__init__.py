"""One stream, with no transport and no clock: its messages, its timeline and its bodies."""
