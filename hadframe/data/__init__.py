"""A column of any dtype, from any source, becomes numbers or coded labels."""
