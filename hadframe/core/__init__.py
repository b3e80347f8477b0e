"""The numerics: arrays in, arrays out. The last axis of every long array runs over the rows."""
