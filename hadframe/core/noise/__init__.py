"""The kinds of noise, one folder each. Nothing outside a folder asks which kind it has."""
