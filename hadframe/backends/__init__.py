"""How each kind of data in memory is read and fitted."""
