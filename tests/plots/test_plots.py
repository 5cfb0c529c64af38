import itertools

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.colors import to_hex
from matplotlib.contour import ContourSet

import hmodels
from hmodels import simulate
from tests.support import close, every_fit, table

DATA = table()


@every_fit
@pytest.mark.parametrize("name", ["plot_path", "plot_cv", "plot_graph"])
def test_plots_draw_on_the_axes_given(fit, name):
    figure, ax = plt.subplots()
    assert getattr(fit("y ~ a*b + g", DATA), name)(ax=ax) is figure
    figure.canvas.draw()
    assert ax.has_data() and plt.get_fignums() == [figure.number]


def test_the_chosen_point_is_marked_on_the_true_curves():
    fit = hmodels.garrote("y ~ a*b + c", DATA)
    path, cv = fit.plot_path().axes[0], fit.plot_cv().axes[0]
    assert path.lines[-1].get_xdata()[0] == cv.lines[-1].get_xdata()[0] == fit.M
    close(
        next(line for line in path.lines if line.get_label() == "a:b").get_ydata(),
        fit.path.shrinkage["a:b"],
    )
    close(cv.lines[0].get_ydata(), fit.cv.scores["mean"])
    with pytest.raises(hmodels.ArgumentError, match="no tuning ran"):
        hmodels.garrote("y ~ a", DATA, M=1).plot_cv()


def test_shim_shows_the_surface_of_its_criterion():
    fit = hmodels.shim("y ~ a*b", DATA, criterion="gcv")
    ax, bar = fit.plot_cv().axes
    close(ax.collections[0].get_array().ravel(), fit.path.table["gcv"])
    assert bar.get_ylabel() == "GCV" and tuple(ax.lines[0].get_xydata()[0]) == fit.lam


@pytest.mark.parametrize(("variables", "fraction"), [(4, 0.9), (13, 0.1), (13, 0.95)])
def test_labels_never_overlap_or_leave_the_figure(variables, fraction):
    data, formula, _ = simulate.interaction_design(variables=variables, n=400)
    fit = hmodels.garrote(formula, data, M=0).at(fraction=fraction)
    groups = [
        fit.plot_path().axes[0].get_legend().get_texts(),
        fit.plot_graph().axes[0].texts,
        fit.graph.plot().axes[0].texts,
        fit.bootstrap(2).plot().axes[0].get_yticklabels(),
    ]
    for labels in groups:
        figure = labels[0].figure
        figure.canvas.draw()
        boxes = [label.get_window_extent() for label in labels]
        assert len(boxes) > 4 and not any(
            a.overlaps(b) for a, b in itertools.combinations(boxes, 2)
        )
        assert all(
            figure.bbox.contains(*corner) for box in boxes for corner in box.corners()
        )


def test_a_term_has_one_colour_in_every_plot():
    fit = hmodels.garrote("y ~ a*b + g + c", DATA)
    colors = {
        line.get_label(): to_hex(line.get_color())
        for line in fit.plot_path().axes[0].lines
    }
    bars = fit.bootstrap(3).plot().axes[0]
    for bar, label in zip(bars.patches, bars.get_yticklabels()):
        if (term := label.get_text()) in fit.selected:
            effect = fit.at(fraction=1).plot_effects(term).axes[0].lines[0]
            assert (
                to_hex(bar.get_facecolor())
                == to_hex(effect.get_color())
                == colors[term]
            )


@pytest.mark.parametrize("fit", [hmodels.garrote, hmodels.hierarchical_standardization])
def test_effects_are_predictions_in_the_datas_units(fit):
    data = DATA.assign(dose=np.exp(DATA["a"]))
    results = fit("event ~ log(dose)*b", data, family="binomial", lam=0)
    dose, chance = results.plot_effects("log(dose)").axes[0].lines[0].get_data()
    close(dose[[0, -1]], [data["dose"].min(), data["dose"].max()])
    close(chance, results.predict({"dose": dose, "b": np.full(100, data["b"].mean())}))
    interaction = results.plot_effects("log(dose):b").axes[0]
    assert (
        len(interaction.lines) == 3
        and interaction.get_legend().get_title().get_text() == "b"
    )


def test_smooth_effects_are_curves_with_bands_and_contours():
    fit = hmodels.spline_garrote("y ~ a*b", DATA)
    curve, _, surface, _ = fit.plot_effects(contour=True).axes
    assert len(curve.lines) == 1 and len(curve.collections) == 2  # the band and the rug
    assert isinstance(surface.collections[0], ContourSet)


def test_diagnostics_show_the_residuals():
    fit = hmodels.garrote("count ~ a", DATA, family="poisson")
    left, right = fit.plot_diagnostics().axes
    close(np.sum(left.lines[0].get_ydata() ** 2), fit.deviance)
    close(right.lines[0].get_ydata(), np.sort(left.lines[0].get_ydata()))


def test_users_text_is_not_read_as_mathematics():
    bad = r"$\nope{$"  # fails to draw if it is parsed
    data = DATA.assign(
        g=DATA["g"].replace({"u": bad, "v": "_hidden"}),
        **{"$^$": DATA["a"], "$_$": DATA["y"]},
    )
    fit = hmodels.garrote("`$_$` ~ `$^$`*g", data, lam=0)
    for figure in (
        fit.plot_path(),
        fit.plot_graph(),
        fit.bootstrap(2).plot(),
        effects := fit.plot_effects(),
    ):
        figure.canvas.draw()
    assert [text.get_text() for text in effects.axes[-1].get_legend().get_texts()] == [
        bad,
        "_hidden",
        "w",
    ]
