"""From formula text to SymPy, to a flat graph, to C++ and NumPy code."""
