"""A factored design, and some outcomes fitted on it."""
