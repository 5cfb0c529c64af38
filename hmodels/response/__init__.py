"""The kinds of response: all that depends on what y is. None sees a ``Fit``."""
