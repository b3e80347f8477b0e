"""What a fit prints."""
