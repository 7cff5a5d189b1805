"""Step 2, the filter: what is the input, given the system?

`model` has the state-space equations. `Beam` filters when the path of switches and spikes is
unknown, and `PathFilter` filters and smooths along a known one. They are the plain interface to
the compiled modules: `kalman`, `passes`, `search`, `hypotheses` and `noise_scale`.
"""
