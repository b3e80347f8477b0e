"""The covariance of estimates under each kind of noise, behind one protocol."""
