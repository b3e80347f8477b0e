"""What every kind of noise offers to inference, and the estimators that all kinds share."""
