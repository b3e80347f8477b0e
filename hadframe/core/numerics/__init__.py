"""Linear algebra and distributions that know nothing of regression."""
