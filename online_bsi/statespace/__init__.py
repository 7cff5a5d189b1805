"""The input given the system: one state-space model, its filter and its smoother."""
