"""The analysis of a designed experiment, as functions of a fit's record."""
