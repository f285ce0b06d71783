# Paths are relative to nbs/, where nbdev finds this file through a link.
project:
  type: website
  output-dir: _docs

format:
  html:
    theme: cosmo
    toc: true
    html-math-method: katex

website:
  title: aggdid
  description: Causal inference with few aggregate units and many periods
  sidebar:
    style: floating
    collapse-level: 1
    contents:
      - index.ipynb
      - section: "Start here"
        contents:
          - chapters/tour.ipynb
      - section: "Applications"
        contents:
          - chapters/benin.ipynb
          - chapters/basque.ipynb
          - chapters/walmart.ipynb
          - chapters/nonlinear_trends.ipynb
      - section: "Difference-in-differences over time"
        contents:
          - temporal/parallel_trends.ipynb
          - temporal/regression.ipynb
          - temporal/period_weights.ipynb
          - temporal/moving_average.ipynb
          - temporal/persistence.ipynb
          - temporal/controls.ipynb
          - temporal/result.ipynb
          - temporal/tdid.ipynb
          - temporal/several_treated.ipynb
          - temporal/diagnostics.ipynb
          - temporal/identification.ipynb
          - temporal/comparators.ipynb
          - temporal/sensitivity.ipynb
      - section: "Synthetic controls"
        contents:
          - synthetic/weights.ipynb
          - synthetic/predictors.ipynb
          - synthetic/doubts.ipynb
          - synthetic/synth.ipynb
          - synthetic/crossfit.ipynb
          - synthetic/subsampling.ipynb
          - synthetic/placebo.ipynb
          - synthetic/conformal.ipynb
          - synthetic/robustness.ipynb
          - synthetic/sdid.ipynb
          - synthetic/arco.ipynb
          - synthetic/custom.ipynb
          - synthetic/regularised.ipynb
          - synthetic/result.ipynb
      - section: "Designing experiments"
        contents:
          - experiments/design.ipynb
          - experiments/objectives.ipynb
          - experiments/constraints.ipynb
          - experiments/sweep.ipynb
          - experiments/branching.ipynb
          - experiments/search.ipynb
          - experiments/clusters.ipynb
          - experiments/mixed_integer.ipynb
          - experiments/plan.ipynb
          - experiments/permutation.ipynb
          - experiments/analysis.ipynb
          - experiments/planning.ipynb
          - experiments/storage.ipynb
          - experiments/randomised.ipynb
          - experiments/frontier.ipynb
          - experiments/settings.ipynb
          - experiments/strata.ipynb
      - section: "Across methods"
        contents:
          - studies/compare.ipynb
          - studies/replicate.ipynb
      - section: "Results"
        contents:
          - results/estimate.ipynb
          - results/tests.ipynb
          - results/tables.ipynb
          - results/plots.ipynb
          - results/comparison.ipynb
          - results/report.ipynb
      - section: "Data"
        contents:
          - data/panel.ipynb
          - data/study.ipynb
          - data/periods.ipynb
          - data/reshape.ipynb
          - data/datasets.ipynb
          - data/downloads.ipynb
          - data/canvas.ipynb
          - data/calendar.ipynb
          - data/files.ipynb
          - data/frames.ipynb
          - data/layout.ipynb
          - data/number_text.ipynb
          - data/period_text.ipynb
          - data/reading.ipynb
          - data/repairs.ipynb
          - data/text.ipynb
      - section: "Numerics"
        contents:
          - numerics/least_squares.ipynb
          - numerics/active_set.ipynb
          - numerics/least_norm.ipynb
          - numerics/hac.ipynb
          - numerics/compiled.ipynb
          - numerics/arrays.ipynb
          - numerics/errors.ipynb
          - numerics/progress.ipynb
      - section: "Reference"
        contents:
          - api.ipynb
          - help.ipynb
