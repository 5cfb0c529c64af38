"""Inference that allows for the selection: resampling and conditioning."""
