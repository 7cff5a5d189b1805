"""Tells when the system, its noise or its sensor has changed."""
