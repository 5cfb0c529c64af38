"""The figures that the papers report, and those measured for R's packages."""

# Yuan, Joseph and Zou (2009): no, weak and strong heredity.
GARROTE_ERROR = {
    ("I", 0.5): (1.79, 1.70, 1.59),
    ("I", 0): (1.57, 1.56, 1.43),
    ("I", -0.5): (1.78, 1.69, 1.54),
    ("II", 0.5): (1.77, 1.61, 1.72),
    ("II", 0): (1.79, 1.53, 1.70),
    ("II", -0.5): (1.79, 1.68, 1.76),
}
GARROTE_HOLDS = {
    ("I", 0.5): (65.5, 71.5, 82.0),
    ("I", 0): (85.0, 86.5, 90.5),
    ("I", -0.5): (66.5, 73.5, 81.5),
    ("II", 0.5): (65.5, 75.5, 0),
    ("II", 0): (83.0, 90.0, 0),
    ("II", -0.5): (56.5, 72.5, 0),
}
GARROTE_REAL = {
    "boston": (12.609, 12.403, 12.661),
    "diabetes": (3077.471, 2987.447, 3116.989),
    "ozone": (16.558, 15.100, 15.397),
    "prostate": (0.624, 0.632, 0.584),
    "bupa": (0.287, 0.279, 0.267),
    "heart": (0.286, 0.275, 0.262),
    "pima": (0.199, 0.214, 0.196),
}

# R's packages at their defaults, on the same outer folds: error and mean terms.
PEERS = ("glmnet", "glinternet", "hierNet", "RAMP")
NESTED = {
    "prostate": ((0.605, 11), (0.584, 12), (0.655, 15), (0.656, 2)),
    "ozone": ((16.39, 27), (16.37, 22), (15.53, 22), (17.17, 7)),
    "diabetes": ((2947, 16), (2977, 18), (2916, 18), (3111, 6)),
    "boston": ((12.74, 72), (12.94, 47), (14.81, 45), (17.72, 21)),
    "bupa": ((1.202, 19), (1.216, 17), (1.229, 22), (1.359, 4)),
    "pima": ((0.941, 14), (0.950, 13), (0.943, 14), (0.955, 3)),
    "heart": ((1.063, 12), (1.068, 14), (1.068, 25), (1.146, 3)),
}

# Yuan and Lin (2006): the model error of least squares, then of these methods.
GROUPED_METHODS = [
    f"{method}, {point}"
    for method in ("group LARS", "group garrote", "group lasso", "LARS")
    for point in ("oracle", "Cp")
] + ["stepwise"]
GROUPED = {
    "I": (4.72, 0.83, 1.31, 0.99, 1.79, 0.82, 1.31, 1.17, 1.72, 2.39),
    "II": (0.36, 0.09, 0.11, 0.13, 0.17, 0.09, 0.12, 0.13, 0.17, 0.15),
    "III": (7.86, 1.71, 2.13, 1.47, 2.02, 1.60, 2.04, 1.68, 2.09, 2.52),
    "IV": (6.01, 1.89, 2.14, 1.68, 2.06, 1.78, 2.08, 1.92, 2.25, 2.44),
}

# Choi, Li and Zhu (2010), by correlation and case: the percentages underfitted and
# exactly fitted by the lasso, plain SHIM and adaptive SHIM.
SHIM = {
    (False, 1): ((21, 23), (3, 17), (14, 49)),
    (False, 2): ((100, 0), (98, 0), (98, 0)),
    (False, 3): ((93, 0), (17, 78), (20, 78)),
    (False, 4): ((99, 0), (10, 87), (19, 76)),
    (False, 5): ((50, 2), (1, 0), (6, 0)),
    (True, 1): ((18, 38), (22, 53), (65, 31)),
    (True, 2): ((95, 1), (88, 0), (93, 1)),
    (True, 3): ((91, 1), (9, 88), (27, 68)),
    (True, 4): ((98, 0), (3, 97), (22, 72)),
    (True, 5): ((59, 15), (1, 0), (14, 0)),
}

# Chen et al. (2020): sensitivity, specificity and test error.
STANDARDIZATION = {
    (1, "lasso"): (0.758, 0.736, 72.124),
    (5, "lasso"): (0.764, 0.710, 297.387),
    (9, "lasso"): (0.957, 0.536, 287.908),
    (1, "stepwise"): (0.747, 0.727, 87.601),
    (5, "stepwise"): (0.730, 0.725, 358.771),
    (9, "stepwise"): (0.895, 0.712, 332.744),
}
