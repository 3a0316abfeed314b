"""The parts of `fit`: the model over its rows, and the scale on which it is searched."""
