"""What a person reads: summaries, warnings and plots."""
