"""Programs that have a model for each scenario: from a builder, or a scenario creator.

`tracing` tries to make one model serve all scenarios of a builder. Otherwise `reading` keeps each
model's numbers by name, as changes to the first model's, and `stacking` gives each sample a matrix
form of its own. A few fixed *probe* scenarios are stacked with every sample, so that all samples
agree on which rows are first-stage.
"""
