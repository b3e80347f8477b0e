"""The models. Each says how a design is fitted, and which methods it has."""
