"""From a frame and a formula to labelled arrays. The only layer that touches formulaic."""
