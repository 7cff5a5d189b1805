"""Importing this loads the compiled code, so that a forked process need not."""

from online_bsi.statespace.preparation import prepare

prepare()
