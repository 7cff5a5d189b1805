"""Step 1, the paper: what are `g`, `x` and θ, given `y = g ∗ H x + noise`?

This package holds the kernel, the input's subspaces and the one EM loop.
"""
