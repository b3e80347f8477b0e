"""From arrays to what users see: the Fit, its tables and Datasets, text, HTML and plots."""
