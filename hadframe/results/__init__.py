"""The members of a Fit, each in the file of its name."""
