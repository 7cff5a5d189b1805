"""Step 3, learning: what is the system, given a record?

`Fit` is the interface, which three forms implement: `tap_form`, `poles` and `prompt_form`. Only
`choice` knows which one a fit has.
"""
