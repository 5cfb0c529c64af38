"""The constants that shape a model or its intervals, each with its source.

"Tuned" means chosen by simulation or on real data. ``benchmarks/ablation.py`` measures
every field on other data. Limits, tolerances and display sizes are not here.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class _Polynomial:
    """Normal effects on the log prior variances of ``initial="evidence"``. Tuned."""

    level_mean: float = 2.0  # the effect that all terms share
    level_sd: float = 5.0
    degree_mean: float = -1.0  # for each degree above the first
    degree_sd: float = 2.0
    relevance_sd: float = 0.75  # a variable's effect on the terms that hold it


@dataclass(frozen=True)
class _SmoothPrior:
    """Normal effects on the log prior variances of ``auto_garrote``. Tuned."""

    level_mean: float = 2.0  # the effect that all terms share
    level_sd: float = 5.0
    interaction_mean: float = -2.0  # for each variable after the first
    interaction_sd: float = 2.0
    nonlinear_mean: float = -0.75  # of main effects; that of interactions is 0
    nonlinear_sd: float = 2.0
    relevance_sd: float = 0.8  # a variable's effect on its main effect
    pair_relevance_sd: float = 0.55  # and on its interactions
    curvature_sd: float = 1.2  # its effect on its main effect's nonlinear part
    pair_curvature_sd: float = 0.3  # and on those of its interactions
    decay: float = 3.0  # the variance of the kth cosine is proportional to k**-decay


@dataclass(frozen=True)
class _Shapes:
    """Which terms of ``auto_garrote`` stay nonlinear. Tuned, in log Bayes factors."""

    thresholds: tuple[float, ...] = (0.15, 0.4, 0.8)  # of each round of elimination
    edf_credit: float = 0.2  # added for each degree of freedom
    slight_share: float = 0.1  # a nonlinear part with less of its term's deviance
    slight_factor: float = 3.5  # has thresholds so many times as high
    null_weight: float = 1.0  # a threshold's relative rise per unit of shortfall
    decisive: float = 5.0  # parts with so much joint evidence are not dropped together
    retained_share: float = 0.5  # then those with this share of the largest's size stay


@dataclass(frozen=True)
class _Costs:
    """What ``auto_garrote`` adds to a term's cost in the garrote. Tuned."""

    entry: float = 0.2  # for every term, so that one shrunk to nothing stays out
    between: float = 2.0  # for one that is constant within groups, and for its curve
    convincing: float = 2.0  # a joint log Bayes factor's shortfall is counted from here
    null_weight: float = 2.0  # for every term, per unit of all the terms' shortfall
    pair_null_weight: float = 0.25  # the same, among interactions
    few_pairs: int = 50  # with more interactions than this,
    multiplicity: float = 0.3  # each pays so much per unit of their log number


@dataclass(frozen=True)
class _Cosines:
    """The basis of ``auto_garrote``. Tuned."""

    max_order: int = 10  # cosines in a main effect
    knots: int = 9  # of the warp
    margin: float = 0.1  # between the warped data and each end of [0, 1]
    tail: float = 0.0199  # the share of the rows at each end that may be outliers
    outlier_fence: float = 5.0  # in ranges of the other rows, beyond them
    # The most work, columns * min(rows, columns)**2, for interactions of each order.
    third_order_work: float = 1e9
    second_order_work: float = 1.6e10


@dataclass(frozen=True)
class _Pairs:
    """The screening of pairs in ``auto_garrote``. Tuned."""

    min_rows: int = 500  # with fewer, pairs are screened only if all would be slow
    main_order: int = 24  # cosines in a main effect, at most
    max_order: int = 12  # of a cosine in a pair
    scan_columns: int = 150  # those of lowest order, in the first score of every pair
    decay: float = 2.0  # as for main effects, in the product of the two orders
    few_levels: int = 8  # a factor with more first enters a pair by its main effect
    rounds: int = 4
    per_round: int = 10  # new pairs
    columns: int = 500  # for all the pairs together
    least_factor: float = 0.0  # the approximate log Bayes factor that a pair needs
    least_signal: float = 0.1  # a column's prior variance over its sampling variance
    least_odds: float = 1.0  # and the log posterior odds, once fitted, to stay
    least_edf: float = 0.02  # for each column, or it leaves again
    first_steps: int = 5  # of Newton's method, for the main effects
    steps: int = 2  # and after each round
    term_sd: float = 2.0  # each term's own effect on its log prior variance


@dataclass(frozen=True)
class _Evidence:
    """When BIC replaces ``criterion="evidence"``: if both are exceeded. Tuned."""

    columns_per_row: float = 0.5  # among the candidates
    df_per_row: float = 0.4  # in the model that the evidence chose


@dataclass(frozen=True)
class _Screening:
    """The garrote on a small experiment. Tuned, unless a source is given."""

    max_levels: int = 7  # of a set variable, as in the designs of Doehlert (1970)
    relevance_sd: float = 1.25  # above the usual, since most factors do nothing
    least_cost: float = 4.0  # of a column: about the 5% point of chi-squared on 1 df
    supersaturated_df: float = 0.5  # added where the candidates outnumber the runs
    refit_weight: float = 0.25  # of the unpenalised fit, in the log-likelihood
    rejection_level: float = 0.01  # of a test against a larger model, or of lack of fit
    null_rejection_level: float = 0.05  # the same, for the model without terms
    chance_fit_df: float = 0.2  # per run after the fourth; an exact fit must leave more
    split_plot_share: float = 0.35  # of the terms, expected to be real, with plots
    curvature_chi2: float = 3.84  # the 5% point of chi-squared on 1 df


@dataclass(frozen=True)
class _Pilot:
    """Fits of every column, before any is selected. Tuned, unless a source is given."""

    rows_per_column: int = 3  # with fewer, an unpenalised initial estimate is too noisy
    df_resid: int = 10  # a dispersion comes from a ridge fit if fewer would be left,
    df_resid_share: float = 1 / 3  # and also less than this share of the rows
    likelihood_share: float = 0.8  # with less left, a shape matches Pearson's statistic
    events_per_column: int = 10  # fewer are sparse data (Peduzzi et al. 1996)


@dataclass(frozen=True)
class _Splines:
    """The basis and smoothing of ``spline_garrote``. Tuned."""

    pair_knots: int = 5  # for each margin of a term with two smooth variables
    triple_knots: int = 4  # and with three; with more there are 3
    min_values: int = 4  # a variable with fewer distinct values stays linear
    max_prior_sd: float = 10.0  # of a term, on the link's scale, against separation


@dataclass(frozen=True)
class _Intervals:
    """Confidence intervals of curves, and prediction intervals. Tuned."""

    undersmoothing: float = 120.0  # a curve's own penalty over the lighter one
    bias_correction: float = 0.85  # the share of the estimated bias to take away
    ample_rows: int = 10  # per column: with more, selection's optimism needs no folds
    min_df_resid: int = 10  # of the model with every term, for its error to be trusted


@dataclass(frozen=True)
class _Extrapolation:
    """Whether a curve's linear part continues beyond the data. Tuned."""

    # The shares of the range, at its end, over which the curve must run the same way.
    end_shares: tuple[float, ...] = (1e-4, 0.03, 0.1)


@dataclass(frozen=True)
class _Posterior:
    """The prior behind ``term_probabilities()``. Tuned."""

    least_sd: float = 5.0  # of a real effect, in its standard errors
    share: float = 0.2  # of the terms that lack no parent, expected to be real
    orphan_odds: float = 4.0  # how much longer the odds are against one that does


POLYNOMIAL = _Polynomial()
SMOOTH_PRIOR = _SmoothPrior()
SHAPES = _Shapes()
COSTS = _Costs()
COSINES = _Cosines()
PAIRS = _Pairs()
EVIDENCE = _Evidence()
SCREENING = _Screening()
PILOT = _Pilot()
SPLINES = _Splines()
INTERVALS = _Intervals()
EXTRAPOLATION = _Extrapolation()
POSTERIOR = _Posterior()
