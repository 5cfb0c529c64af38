"""Marginal effects and means: predictions averaged over a reference grid."""
