"""Importing this loads the compiled code, so that a forked process need not."""

from online_bsi.preparation import prepare

prepare()
