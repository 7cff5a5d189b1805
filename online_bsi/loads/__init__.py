"""Event-based load disaggregation, after Hart: what ran, when, and how much it used.

`edges` measures the steps between a meter's steady states. `named` sizes the loads whose states
are given, and takes their steps out. `clustering` learns a signature for each load among the edges
that are left, and `pairing` matches that load's rises with its falls. `parts` then divides the
reading. `batch` does all this for a record, and `meter` with its `ledger` for a stream.
"""
