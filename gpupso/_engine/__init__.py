"""One iteration as SymPy expressions: a method's rule, the boundary, the ranking and the stops."""
