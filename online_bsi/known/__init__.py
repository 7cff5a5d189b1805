"""Known inputs: `y = Σ gain[j] (g[j] ∗ v[j]) + the hidden part`.

The sum is the *explained* part of the output. The rest of the core works on what it leaves.
"""
