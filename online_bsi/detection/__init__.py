"""Finds the switches that nobody marked.

Candidate responses compete by evidence (`bank`), and the winner's best path is read as switches
(`segmentation`). `whole_record` does that once, and `live` as samples arrive.
"""
