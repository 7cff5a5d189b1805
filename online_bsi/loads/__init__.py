"""Event-based load disaggregation, after Hart: what ran, when, and how much it used.

A reading is divided in this order, and what is left is "other", with the `floor` in it:

1. A `metered` load has its own reading.
2. A load whose state is given is sized at its switches (`named`), and gets its whole cycle if it
   has many states (`cycles`).
3. The rest has `edges`. `clustering` learns a `signature` for each load among them, and `pairing`
   tracks which of those loads are on.

`batch` does this for a record. `meter` does it for a stream, with steps 2 and 3 in `given` and
`catalogue`, and the names and totals in the `ledger`.
"""
