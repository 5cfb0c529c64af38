"""The papers' data sets, which are not distributed with the project."""

import os
from pathlib import Path

import pandas as pd

FOLDER = Path(os.environ.get("HMODELS_DATA", Path(__file__).parents[2] / "shared/data"))
TABLES = Path(os.environ.get("HMODELS_TABLES", FOLDER.parent / "tables"))

# The response, the columns that the published fits leave out, and the family.
SETS = {
    "prostate": ("lpsa", ["train"], "gaussian"),
    "ozone": ("ozone", ["month", "day", "weekday"], "gaussian"),
    "diabetes": ("y", [], "gaussian"),
    "boston": ("medv", [], "gaussian"),
    "bupa": ("selector", [], "binomial"),
    "pima": ("diabetes", [], "binomial"),
    "heart": ("chd", [], "binomial"),
}


class Unavailable(Exception):
    """A data set or a peer is missing, so a measurement is skipped."""


def read(name):
    path = FOLDER / f"{name}.csv"
    if not path.exists():
        raise Unavailable(f"{name}.csv is not in the folder that HMODELS_DATA names")
    return pd.read_csv(path)


def quadratic(data, response):
    """Every variable, every product, and the square of each with over two values."""
    names = [name for name in data if name != response]
    numeric = data[names].select_dtypes("number")
    squares = [f" + I({name}**2)" for name in numeric if data[name].nunique() > 2]
    return f"{response} ~ ({' + '.join(names)})**2" + "".join(squares)


def paper_set(name):
    """The full quadratic formula, the complete rows and the family."""
    response, unused, family = SETS[name]
    data = read(name).drop(columns=unused).dropna().reset_index(drop=True)
    return quadratic(data, response), data, family


def further_sets():
    """Data that played no part in the papers, from the faraway package."""
    from faraway.datasets import fat, sat, seatpos, teengamb, uswages

    for module, columns in (
        (fat, "brozek age weight height neck abdom hip wrist"),
        (sat, "total expend ratio salary takers"),
        (seatpos, "hipcenter Age Weight Ht Seated Arm Thigh Leg"),
        (teengamb, "gamble sex status income verbal"),
        (uswages, "wage educ exper smsa pt so"),
    ):
        data = module.load()[columns.split()].reset_index(drop=True)
        yield quadratic(data, data.columns[0]), data, "gaussian"
