"""The pole form: the paper's kernel on the taps, around a parametric mean of a few poles.

`parameters` has the unknowns and their priors, `objective` what is maximised, and `search` the
order in which the path, the parameters, the classes and the taps are fitted.
"""
