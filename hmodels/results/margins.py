"""The members of a result that say how large a variable's effect is."""

from hmodels.results.face import Face


class Margins(Face):
    """Effects of the data's variables, through every term that holds them."""
