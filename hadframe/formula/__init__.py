"""The text of a formula becomes terms, expressions and their values."""
