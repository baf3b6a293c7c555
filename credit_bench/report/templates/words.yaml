# The report's titles, axes and captions, by the name of each block. Braces are filled in by the code.

leaderboard:
  title: "{metric} of each model, in rank order"
  x: "{metric} ({better} is better)"
  caption: >-
    Lines are 95% intervals from a bootstrap of borrowers. Models marked = are tied with the leader. The test is on paired
    differences, so two models can differ although their intervals overlap.
gaps:
  title: "{metric} against the leader, {leader}"
  caption: >-
    A gap is the model's figure less the leader's. A model is worse if its p against the best is under 5%, which allows for the number of models. A tie means "not
    shown to be worse", not "as good". The intervals and the other tests do not allow for the number of models.
both_levels:
  title: This version, on the benchmark's {part} rows
  caption: >-
    These rows may have had better or worse outcomes than the level was set for. The sections below show the model at this
    version's level and on its scale, unless they say otherwise.
own_cutoff:
  caption: >-
    Cost savings count the losses on defaulters and the margin lost on good borrowers. They are measured against the cheaper of
    accepting everyone and refusing everyone, and not against the baseline.
refitted:
  caption: >-
    This version was fitted again on all labelled rows, so none is left to measure it on. Its coefficients or points are its own,
    and so is any section on its level and scale. All other figures and explanations are those of the model in the benchmark,
    at that model's level.
as_stored:
  title: The stored models on the holdout
  caption: Each as it is stored, with its own calibration and any cut-off.
worth_of_columns:
  title: What the columns are worth
  caption: The model's figure with the columns, less that without them, on the same borrowers.
folds:
  title: "{metric} in training and in each fold"
  caption: >-
    The training figure is the stored model's, on a sample of the rows that it has learnt from. A wide gap to the others
    shows how much it has learnt by heart.

roc:
  title: Receiver operating characteristic (ROC)
  x: Good borrowers refused
  y: Defaults caught
  caption: Closer to the top left is better. The dotted line is chance, and the area under a curve is that model's AUC.
precision_recall:
  title: Precision and recall
  x: Defaults caught
  y: Defaults among the refused
  caption: Higher is better. The dotted line is the default rate. The left end rests on a few borrowers, so it jumps.
cap:
  title: Cumulative accuracy profile (CAP)
  x: Borrowers refused, riskiest first
  y: Defaults caught
  caption: Each curve shows how many defaults are caught when a share of all borrowers is refused. The dotted lines are a perfect model and chance.
ks:
  title: Kolmogorov-Smirnov (KS)
  x: Borrowers refused, riskiest first
  y: Defaults caught less good borrowers refused
  caption: "The peak of a curve is its KS: the cut-off at which defaults and good borrowers are farthest apart."

lgd:
  title: Loss
  x: "Specificity: good borrowers accepted"
  y: Lost to accepted defaults
  caption: Lower is better. Accepting more good borrowers lets more defaults in.
declined_amount:
  title: Declined amount
  x: "Specificity: good borrowers accepted"
  y: Good borrowers' amount refused
  caption: Lower is better. A small loss is no gain if it comes from refusing the large good loans.
cutoff:
  title: Choose a cut-off
  caption: >-
    Move the slider to accept more or fewer good borrowers. Equal scores are accepted or refused together, so the loss
    can differ a little from the leaderboard's.
cutoffs:
  title: Cut-offs of {model}
  caption: >-
    These cut-offs are placed on the rows that they are measured on. The stored model's own cut-off was placed on the
    development rows, so it refuses a somewhat different share.

calibration:
  title: By decile of PD
  x: Mean PD
  y: Default rate
  caption: >-
    Each point is a tenth of the borrowers. On the dotted line their probability of default (PD) is right, and above
    it the PD is too low. The axes are square roots, to spread the
    small PDs.
grades:
  title: By grade, for {model}
  x: Grade
  caption: The two bars of a grade should be alike. A grade with few borrowers can be far off by chance.
grade_tests:
  title: Tests per grade, for {model}
  caption: >-
    Each test asks whether the PD is too low, and takes a borrower's rows together. The light is a back-test's: the
    binomial test must show that the PD is too low by over a tenth, allowing for the number of grades.
overall_tests:
  title: Overall
  caption: >-
    The two tests are two-sided. A Herfindahl index near 1 means that one grade holds most borrowers. The population
    stability index (PSI) compares the holdout with the development rows.

psi:
  title: The features that moved most
  x: PSI, development to holdout
  caption: >-
    A population stability index (PSI) under 0.1 is stable, and past the dotted line the population has changed. Chance alone gives about 10 divided by
    the holdout's rows.
migration:
  title: Migration between grades, for {model}
  x: To
  y: From
  caption: >-
    Each row shows, in percent, where the borrowers of that grade stood one period later, over {rows}. A strong diagonal means steady
    grades. Exit is a borrower with no row in the next period and no known default.
groups:
  title: "{column}, for {model}"
  caption: >-
    Under each figure is its 95% interval. The ratio is the group's approval rate divided by the largest group's. Good borrowers
    are those who did not default. A group of under {judge} borrowers is too small to judge, whatever its rows, and one of under {show}
    shows no figures.
swaps:
  title: Against the incumbent
  caption: >-
    These are the {part} rows. Each model accepts as many borrowers as the incumbent does at its cut-off. The swap pays if the
    newly accepted default less often than the newly refused.
periods:
  title: AUC per period
  y: AUC
  caption: >-
    {reading} Periods with few defaults swing by chance, and those with none are gaps.

gini_roc:
  title: Gini-weighted ROC
  x: &false_alarms Other grades flagged
  y: &recall Grade recognised
  caption: &weighted >-
    Each grade is told from the rest, and the curves are averaged with the weights below. Higher is better. The band is {model}'s 95% interval.
gini_precision_recall:
  title: Gini-weighted precision and recall
  x: *recall
  y: &precision Right among the flagged
  caption: *weighted
grade_roc:
  title: ROC per grade, for {model}
  x: *false_alarms
  y: *recall
  caption: Higher is better. The middle grades are usually the hardest, since they have neighbours on both sides.
grade_precision_recall:
  title: Precision and recall per grade, for {model}
  x: *recall
  y: *precision
  caption: Higher is better. Each curve ends at its grade's share of the rows, so rare grades lie lower.
threshold:
  title: Choose a threshold
  caption: >-
    A row is flagged for each grade whose centred, whitened score, ranked from 0 to 1 over all grades, passes the
    threshold. The figures are Gini-weighted.
grade_weights:
  title: Weights per grade, for {model}
  caption: A grade's weight is close to its share of the spread in the predicted probabilities.
confusion:
  title: Confusion matrix of {model}
  x: Predicted grade
  y: True grade
  caption: Each cell counts rows, with any weights. The diagonal is right, and the cells beside it are one grade off.
distances:
  title: Mahalanobis distances between grades
  caption: >-
    The cells show how far apart {model} places the grades' typical borrowers, in standard deviations. Under 1, two grades overlap
    heavily.

shapley:
  title: Shapley importance
  x: Share
  caption: A Shapley value is one variable's part in one borrower's score. The bars show each variable's share of their mean size, on {rows}.{sampled}
directions:
  title: Which values raise the risk, for {model}
  x: Mean Shapley value, in {output}
  caption: >-
    Each dot is a band of borrowers with like values, from {rows}. Dots to the right of the line raise the risk. The
    table names the bands.
permutation:
  title: Permutation importance
  x: Fall in {measure}
  caption: The bars show what the ranking loses when a variable is shuffled, on {rows}. If two variables say the same, each looks less important.
gain:
  title: Gain importance, for {models}
  x: Share of the gain
  caption: This is the trees' own measure, from training rows. It favours variables with many values, so trust the others more.
effects:
  caption: >-
    Accumulated local effects (ALE), on {rows}: how the {risk} moves with one variable, relative to its average. Each
    step along the axis holds about as many borrowers. Bands run from 5% to 95% over resampled rows, with the model
    held fixed.
ale:
  title: "{variable}"
  y: Change in {risk}
  caption: Above zero is riskier than average.
robustness:
  title: Rank graduation robustness (RGR) of {model}
  caption: >-
    RGR compares the ranking before and after a share of a variable's smallest values is swapped with its largest, on
    {rows}: 1 is unmoved, 0.5 is random and 0 is reversed. The model's rank graduation accuracy (RGA), on the same scale, is {rga}, on {rga_rows:,}
    rows.

trials:
  title: Tuning history
  x: Trial
  y: Cross-validated {metric}
  caption: >-
    Points are finished trials, and the line is the best so far. Trial 0 is the card's defaults; a flat line means
    that tuning found nothing better. The best of many trials is partly luck, so the leaderboard's figure, for which
    each fold takes the trial that the others prefer, is often lower.
learning:
  title: Learning curves
  x: Boosting round
  y: Worse than its best by
  caption: >-
    The curves show how far each booster's validation figure is from its best. It keeps the rounds up to that point; a rise after it
    is overfitting.

scorecard_variable:
  title: "{variable}"
  x: Default rate

correlations:
  title: Pearson's correlations
  caption: >-
    These are the first {count} numbers of the screening table. Pearson's correlation takes the values as they are, so it differs
    from the rank correlation in that table.
distribution:
  title: "{variable}"
  y: Share of the group
  caption: The default rate runs from {low:.1%} to {high:.1%}.

backtest_lights:
  title: The lights
  caption: >-
    Each light allows for all the tests on this page. A model that is right shows any red light in at most {thresholds.red:.1%} of
    back-tests. Amber is a test at {thresholds.amber:.1%}, a level that is too high, or a large miss that a cycle might explain. A population stability index (PSI) must also be above {thresholds.psi_amber} for
    amber, and above {thresholds.psi_red} for red. It is red only where no outcomes show how the model does in that population.
backtest_rates:
  title: Predicted and observed defaults
  caption: >-
    The probability of default (PD) is what was predicted. A dot has the colour of that period's calibration light.
backtest_auc:
  title: Ranking
  y: AUC
  caption: >-
    The area under the ROC curve (AUC), with its 95% interval. The dotted line is the reference.
backtest_psi:
  title: Shift of the PDs' distribution
  y: PSI
  caption: >-
    Chance, and the usual distance between the reference's periods, pass the critical value in 5% of periods.
    A shift under the dotted line is too small to matter.
backtest_calibration:
  title: Per period
  caption: >-
    A small p-value says that the PDs were too low. These p-values are for one test alone. That of the light asks for a
    difference of over {tolerance:.0%} of the PD, and allows for any cycle. The light also looks at each grade, and allows
    for the number of tests.
backtest_ranking:
  title: The AUC against {reference}
  caption: >-
    Every AUC compares the borrowers of one period only.
    In {reference}, the AUC was {auc} on PDs and {grade_auc} on grades. The test of the European Central Bank (ECB)
    uses grades, and takes the earlier AUC as exact. The light uses the p-value of a fall, which allows for the errors
    of both samples. It compares with the expected AUC, which is lower where the riskiest borrowers have no outcome, and
    in a period with many defaults.
backtest_stability:
  title: Against {reference}
  caption: >-
    The Herfindahl index is the sum of the grades' squared shares. The ECB's index runs from 0 for an even spread to 1
    for a single grade. In {reference} they were {herfindahl} and {index}. Neither sets the light.
backtest_variables:
  title: The variables that moved most
  caption: The PSI of each variable against the reference. It sets no light, but may explain one.

models_by_data_sets:
  title: Models by data sets
  caption: The {figure}, averaged over any seeds and samples. On each data set the best model has rank 1.
against_control:
  title: Each model against {control}
  caption: >-
    A gap is the model's figure less the control's; in money, it is a share of the control's. Holm p is Wilcoxon's
    signed-rank test, corrected for the number of models, and the verdict rests on it alone. The last three columns
    are chances from the Bayesian signed-rank test, where a gap within {negligible:g} counts as equal.
mean_ranks:
  title: Mean ranks
  caption: Left is better. A black bar joins the models whose ranks the tests of Friedman and Nemenyi cannot tell apart.
against_time:
  title: Accuracy against time
  caption: The time is that of tuning and fitting, summed over the workers. A blend's leaves out that of its models. Numbers are places by mean rank.
sweep_of_rows:
  title: Learning curves
  caption: A curve that still rises at its right end would gain from more data. All points of a seed share one holdout.
sweep_of_default_rate:
  title: By default rate
  caption: The rate is that of the rows that the models learn from. All points of a seed share one holdout, at the data's own rate.

loss_spread:
  title: The spread of the losses
  caption: Losses often pile up at both ends. The predictions of {model} are means, so they lie nearer the middle. The first and the last bar also hold the rates beyond them.
  x: Loss rate
  y: Share of the loans
loss_bands:
  title: Predicted against realised
  caption: Each dot is a tenth of the loans. On the dotted line, the predictions are right.
  x: Mean predicted loss rate
  y: Mean realised loss rate
loss_periods:
  title: By period, for {model}
  caption: On the out-of-fold and holdout rows. If the latest losses look small, their workouts may still be open.
  y: Mean loss rate
loss_in_money:
  title: In money
  caption: >-
    Here a large loan counts for more, so the error may be on the other side than that of the plain means. The shortfall is
    the share of the realised loss that was not predicted. The light is that of the level, by loans and in money.
loss_backtest:
  title: Predicted against realised
  caption: Each dot has the colour of the period's test of the level.
  y: Mean loss rate
grade_backtest:
  title: Predicted against true grades
  caption: Grades are counted from 0 for the best. Each dot has the colour of the period's test of the level.
  y: Mean grade
backtest_spearman:
  title: The ranking
  caption: Spearman's correlation of the predictions with what happened. The dotted line is the reference's.
  y: Spearman

lifetime_book:
  title: The book's curve
  caption: >-
    Lines are mean PDs. Dots are Aalen and Johansen's estimate of what happened, with its 95% interval. Both are of the
    starts whose period is followed furthest, weighted to make up for loans that are lost to view.
  x: Periods from the start
  y: Share that has defaulted
lifetime_bands:
  title: By band of risk, for {model}
  caption: Lines are mean PDs, and dots are what happened.
  x: Periods from the start
  y: Share that has defaulted
lifetime_periods:
  title: By starting period, for {model}
  caption: On the out-of-fold and holdout rows. Lines are mean PDs, and dots are what happened. These PDs do not know the economy after a start.
  x: Periods from the start
  y: Share that has defaulted
lifetime_starts:
  title: At the horizon, for {model}
  caption: The latest starts have no dot, since they are not seen up to the horizon.
  x: Starting period
  y: Share that has defaulted
economy_periods:
  title: Each period's hazard, for {model}
  caption: >-
    The share of the loans at risk that default in a period, over all starts that reach it, on the out-of-fold and holdout
    rows. The effects were fitted on development's periods, so a close fit there proves little. The line with the economy
    knows what came, and ranks no model.
  x: Period
  y: Hazard of default
economy_effects:
  title: What each variable does in each model
  caption: >-
    How a change for the worse moves a period's odds of default, with a 95% interval that counts periods and not rows. The
    lowest and the highest value are those of development.
economy_hazards:
  title: The hazards of each period, for {model}
lifetime_auc:
  title: The AUC at each step
  caption: How well the PD up to a step ranks the loans that have defaulted by then.
  x: Periods from the start
  y: AUC
lifetime_first:
  title: The first step by decile, for {model}
  caption: >-
    All starts count here, and are sorted by their PD for the first period. Each decile's mean PD should lie between From and To, which are
    the ends of Jeffreys' 95% interval for the share that defaulted.
lifetime_steps:
  title: Each step, for {model}
  caption: >-
    From and To are the ends of the observed share's 95% interval. Every step is of the starts whose period is followed furthest, so
    the first differs from figures that take all starts.
vintage_curves:
  title: Vintage curves
  caption: >-
    Each loan is followed from its first period. A vintage's curve ends where its youngest loans reach the end of the file.
    The later steps of All rest on the early vintages alone.
  x: Periods from the start
  y: Share that has defaulted
vintage_table:
  title: The share that has defaulted, by vintage and periods from the start
  caption: >-
    A horizon at which the shares still rise steeply misses many defaults. A longer one loses the late vintages. Loans that
    are lost to view count for as long as they are seen.
roll_rates:
  title: Roll rates
  caption: >-
    Each line shows where the loans with these arrears are one period later. Leaves means that a loan has no further row.
    Cured later is the share that is seen without arrears again. A good bound is one from which few loans are cured.
