"""A fit's selected terms as statsmodels results."""
