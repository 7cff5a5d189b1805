"""From a `Fit` to what is published: scale, sign, error bars and status."""
