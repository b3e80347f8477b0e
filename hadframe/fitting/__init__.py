"""Designs become models, and their outcomes are fitted in batches.

A design may keep some factors sparse, and then cannot serve all work. So each method and member
declares what it needs, as a ``Need``: accurate products with T, say, or the absorbed effects.
Members reach their designs through ``Analysis.collect``, which takes those needs as an argument.

``FittedDesign.run_with_dense_fallback`` asks whether the design offers them. If not, it fits the
same design once with its columns built, and does the work on that. It does the same if an iteration
fails to converge, or if bounds leave too many degrees of freedom open. Neither can be declared.
"""
