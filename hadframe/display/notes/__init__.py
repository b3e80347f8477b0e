"""Warnings, and the notes under tables."""
