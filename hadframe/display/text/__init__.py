"""Names, numbers and reports as text."""
