# Paths are relative to nbs/. `make docs` copies this file there, in a scratch folder.
project:
  type: website
  output-dir: _docs

format:
  html:
    theme: cosmo
    toc: true
    html-math-method: katex
    css: styles.css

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
          - chapters/choosing.ipynb
          - chapters/own_data.ipynb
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
          - synthetic/regularised.ipynb
          - synthetic/predictors.ipynb
          - synthetic/custom.ipynb
          - synthetic/synth.ipynb
          - synthetic/crossfit.ipynb
          - synthetic/subsampling.ipynb
          - synthetic/placebo.ipynb
          - synthetic/conformal.ipynb
          - synthetic/robustness.ipynb
          - synthetic/sdid.ipynb
          - synthetic/arco.ipynb
          - synthetic/doubts.ipynb
          - synthetic/result.ipynb
      - section: "Designing experiments"
        contents:
          - experiments/design.ipynb
          - experiments/objectives.ipynb
          - experiments/constraints.ipynb
          - experiments/settings.ipynb
          - experiments/plan.ipynb
          - experiments/frontier.ipynb
          - experiments/permutation.ipynb
          - experiments/analysis.ipynb
          - experiments/planning.ipynb
          - experiments/randomised.ipynb
          - experiments/strata.ipynb
          - experiments/storage.ipynb
          - experiments/sweep.ipynb
          - experiments/branching.ipynb
          - experiments/search.ipynb
          - experiments/clusters.ipynb
          - experiments/mixed_integer.ipynb
      - section: "Simulations"
        contents:
          - chapters/simulating_tdid.ipynb
          - chapters/simulating_designs.ipynb
          - chapters/simulating_crossfit.ipynb
          - chapters/simulating_trends.ipynb
      - section: "Across methods"
        contents:
          - studies/compare.ipynb
          - studies/stress_test.ipynb
          - studies/calibration.ipynb
          - studies/simulate.ipynb
          - studies/runner.ipynb
          - studies/measures.ipynb
          - studies/processes.ipynb
          - studies/replicate.ipynb
          - studies/published.ipynb
          - studies/scenarios.ipynb
          - studies/tdid_study.ipynb
          - studies/many_regressions.ipynb
          - studies/design_study.ipynb
          - studies/crossfit_study.ipynb
          - studies/trend_study.ipynb
      - section: "Results"
        contents:
          - results/estimate.ipynb
          - results/side_by_side.ipynb
          - results/plots.ipynb
          - results/tables.ipynb
          - results/derived.ipynb
          - results/comparison.ipynb
          - results/report.ipynb
      - section: "Data"
        contents:
          - data/panel.ipynb
          - data/reading.ipynb
          - data/repairs.ipynb
          - data/datasets.ipynb
          - data/downloads.ipynb
          - data/study.ipynb
          - data/grid.ipynb
          - data/periods.ipynb
          - data/calendar.ipynb
          - data/period_text.ipynb
          - data/number_text.ipynb
          - data/text.ipynb
          - data/files.ipynb
          - data/layout.ipynb
          - data/frames.ipynb
          - data/reshape.ipynb
      - section: "Numerics"
        contents:
          - numerics/least_squares.ipynb
          - numerics/active_set.ipynb
          - numerics/least_norm.ipynb
          - numerics/conic.ipynb
          - numerics/hac.ipynb
          - numerics/series.ipynb
          - numerics/tests.ipynb
          - numerics/compiled.ipynb
          - numerics/machine_code.ipynb
          - numerics/arrays.ipynb
      - section: "Base"
        contents:
          - base/errors.ipynb
          - base/checks.ipynb
          - base/palette.ipynb
          - base/canvas.ipynb
          - base/steps.ipynb
          - base/progress.ipynb
          - base/workers.ipynb
          - base/paths.ipynb
          - base/checkpoints.ipynb
          - base/fingerprint.ipynb
      - section: "Teaching"
        contents:
          - chapters/syllabus.ipynb
          - chapters/exercises_tdid.ipynb
          - chapters/exercises_weights.ipynb
          - chapters/exercises_inference.ipynb
          - chapters/exercises_designs.ipynb
          - chapters/explorers.ipynb
      - section: "Reference"
        contents:
          - reference/functions.ipynb
          - reference/long_runs.ipynb
          - chapters/notation.ipynb
          - reference/replication.ipynb
          - reference/agreement.ipynb
          - reference/performance.ipynb
          - chapters/bibliography.ipynb
          - api.ipynb
          - cli.ipynb
