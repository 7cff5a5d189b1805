"""The model and its one EM loop: a record goes in, and a `Fit` comes out."""
