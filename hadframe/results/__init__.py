"""The tables that the members of a fit return, most in the file of the member's name.

Every table is a plain DataFrame, which a member returns through ``mixed_labels.storable``. What its
columns do not say is in its ``TableFacts``: see ``table_facts``. ``explain`` words a note from
those facts, and ``as_model`` reads them to make a ``TableModel`` for maketables.
"""
