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
  page-navigation: true
  sidebar:
    style: floating
    collapse-level: 1
    contents:
      - index.ipynb
      - section: "Start here"
        contents:
          - chapters/tour.ipynb
          - chapters/do_intervals_hold.ipynb
          - chapters/choosing.ipynb
          - chapters/own_data.ipynb
      - section: "Lessons"
        contents:
          - synthetic/potential_outcomes.ipynb
          - numerics/long_run_variance.ipynb
          - temporal/two_units.ipynb
          - temporal/controls.ipynb
          - synthetic/weights.ipynb
          - synthetic/cross_fitting.ipynb
          - synthetic/subsampling.ipynb
          - synthetic/placebo.ipynb
          - synthetic/synthetic_did.ipynb
          - numerics/gap_forecast.ipynb
          - studies/robust_interval.ipynb
          - experiments/synthetic_design.ipynb
          - experiments/branching.ipynb
      - section: "Applications"
        contents:
          - chapters/benin.ipynb
          - chapters/basque.ipynb
          - chapters/walmart.ipynb
          - chapters/geo_test.ipynb
          - chapters/nonlinear_trends.ipynb
      - section: "Further topics"
        contents:
          - section: "Any study"
            contents:
              - numerics/lift.ipynb
              - numerics/projection.ipynb
              - numerics/cohorts.ipynb
              - data/straddling.ipynb
          - section: "T-DiD"
            contents:
              - temporal/moving_average.ipynb
              - temporal/persistence.ipynb
              - temporal/adjustments.ipynb
              - temporal/several_treated.ipynb
              - temporal/diagnostics.ipynb
          - section: "Synthetic controls"
            contents:
              - synthetic/regularised.ipynb
              - synthetic/best_subset.ipynb
              - synthetic/predictors.ipynb
              - synthetic/artificial_counterfactual.ipynb
          - section: "Experiments"
            contents:
              - experiments/objectives.ipynb
              - experiments/clusters.ipynb
              - experiments/swaps.ipynb
              - experiments/ridge.ipynb
              - experiments/mismatch.ipynb
              - experiments/permutation.ipynb
              - experiments/effects.ipynb
              - experiments/mean_effect.ipynb
              - experiments/planning.ipynb
              - experiments/baselines.ipynb
              - experiments/strata.ipynb
              - experiments/mixed_integer.ipynb
      - section: "Simulations"
        contents:
          - chapters/simulating_tdid.ipynb
          - chapters/simulating_designs.ipynb
          - chapters/simulating_crossfit.ipynb
          - chapters/simulating_trends.ipynb
          - studies/tdid_study.ipynb
          - studies/design_study.ipynb
          - studies/crossfit_study.ipynb
          - studies/trend_study.ipynb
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
          - reference/upgrading.ipynb
          - chapters/notation.ipynb
          - reference/replication.ipynb
          - reference/agreement.ipynb
          - reference/coverage.ipynb
          - reference/performance.ipynb
          - chapters/bibliography.ipynb
      - section: "Appendix: the workshop"
        contents:
          - section: "T-DiD"
            contents:
              - temporal/tdid.ipynb
              - temporal/regression.ipynb
              - temporal/options.ipynb
              - temporal/fitting.ipynb
              - temporal/doubts.ipynb
              - temporal/result.ipynb
              - temporal/joint_result.ipynb
              - temporal/diagnostics_result.ipynb
              - temporal/plots.ipynb
              - temporal/identification.ipynb
              - temporal/comparators.ipynb
              - temporal/sensitivity.ipynb
          - section: "Synthetic controls"
            contents:
              - synthetic/synth.ipynb
              - synthetic/method.ipynb
              - synthetic/custom.ipynb
              - synthetic/predictor_lists.ipynb
              - synthetic/doubts.ipynb
              - synthetic/result.ipynb
              - synthetic/crossfit.ipynb
              - synthetic/regressors.ipynb
              - synthetic/subsampling_result.ipynb
              - synthetic/normal_result.ipynb
              - synthetic/placebo_result.ipynb
              - synthetic/inversion.ipynb
              - synthetic/conformal_result.ipynb
              - synthetic/refitting.ipynb
              - synthetic/robustness.ipynb
              - synthetic/sdid.ipynb
              - synthetic/sdid_kernel.ipynb
              - synthetic/arco.ipynb
              - synthetic/covariates.ipynb
              - synthetic/staggered.ipynb
              - synthetic/joint_placebos.ipynb
          - section: "Experiments"
            contents:
              - experiments/design.ipynb
              - experiments/settings.ipynb
              - experiments/fitting_data.ipynb
              - experiments/constraints.ipynb
              - experiments/relaxation.ipynb
              - experiments/moves.ipynb
              - experiments/sweep.ipynb
              - experiments/local_search.ipynb
              - experiments/search.ipynb
              - experiments/cluster_search.ipynb
              - experiments/plan.ipynb
              - experiments/storage.ipynb
              - experiments/loading.ipynb
              - experiments/inference.ipynb
              - experiments/analysis.ipynb
              - experiments/power_table.ipynb
              - experiments/frontier.ipynb
              - experiments/options.ipynb
              - experiments/randomised.ipynb
          - section: "Studies"
            contents:
              - studies/simulate.ipynb
              - studies/simulation_result.ipynb
              - studies/runner.ipynb
              - studies/stress_test.ipynb
              - studies/estimate.ipynb
              - studies/robust_fit.ipynb
              - studies/staggered_estimate.ipynb
              - studies/real_panels.ipynb
              - studies/coverage_results.ipynb
              - studies/processes.ipynb
              - studies/replicate.ipynb
              - studies/published.ipynb
              - studies/scenarios.ipynb
              - studies/many_regressions.ipynb
              - studies/compare.ipynb
              - studies/measures.ipynb
              - studies/metrics.ipynb
              - studies/calibration.ipynb
              - studies/trials.ipynb
              - studies/printed.ipynb
              - studies/applications.ipynb
              - studies/placebo_study.ipynb
              - studies/price_study.ipynb
              - studies/staggered_study.ipynb
              - studies/experiment_study.ipynb
          - section: "Results"
            contents:
              - results/estimate.ipynb
              - results/derived.ipynb
              - results/impact.ipynb
              - results/event_study.ipynb
              - results/side_by_side.ipynb
              - results/comparison.ipynb
              - results/report.ipynb
              - results/backtest.ipynb
              - results/hypothesis.ipynb
              - results/noise.ipynb
              - results/covariate_doubts.ipynb
              - results/plots.ipynb
              - results/tables.ipynb
          - section: "Data"
            contents:
              - data/panel.ipynb
              - data/repairs.ipynb
              - data/aggregation.ipynb
              - data/datasets.ipynb
              - data/downloads.ipynb
              - data/assignment.ipynb
              - data/treatment_column.ipynb
              - data/study.ipynb
              - data/groups.ipynb
              - data/pretences.ipynb
              - data/grid.ipynb
              - data/periods.ipynb
              - data/calendar.ipynb
              - data/contents.ipynb
              - data/frames.ipynb
              - data/reshape.ipynb
              - data/declarations.ipynb
              - data/selection.ipynb
              - data/joined_periods.ipynb
          - section: "Reading files"
            contents:
              - data/reading.ipynb
              - data/files.ipynb
              - data/sources.ipynb
              - data/workbooks.ipynb
              - data/delimited.ipynb
              - data/text.ipynb
              - data/sheets.ipynb
              - data/sheet_choice.ipynb
              - data/header.ipynb
              - data/layout.ipynb
              - data/compound.ipynb
              - data/clues.ipynb
              - data/data_rows.ipynb
              - data/columns.ipynb
              - data/other_tables.ipynb
              - data/cutting.ipynb
              - data/totals.ipynb
              - data/sheet_contents.ipynb
              - data/period_text.ipynb
              - data/period_spellings.ipynb
              - data/period_building.ipynb
              - data/period_numbers.ipynb
              - data/period_formats.ipynb
              - data/number_text.ipynb
              - data/number_marks.ipynb
          - section: "Numerics"
            contents:
              - numerics/least_squares.ipynb
              - numerics/hac.ipynb
              - numerics/active_set.ipynb
              - numerics/pivoting.ipynb
              - numerics/least_norm.ipynb
              - numerics/conic.ipynb
              - numerics/series.ipynb
              - numerics/tests.ipynb
              - numerics/arrays.ipynb
              - numerics/compiled.ipynb
              - numerics/machine_code.ipynb
          - section: "Base"
            contents:
              - base/errors.ipynb
              - base/checks.ipynb
              - base/lists.ipynb
              - base/palette.ipynb
              - base/canvas.ipynb
              - base/steps.ipynb
              - base/progress.ipynb
              - base/workers.ipynb
              - base/paths.ipynb
              - base/checkpoints.ipynb
              - base/fingerprint.ipynb
              - base/libraries.ipynb
              - api.ipynb
              - cli.ipynb
              - handout.ipynb
