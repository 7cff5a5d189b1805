"""Disaggregation: from a meter's switches to what ran, when, and how much it used."""
