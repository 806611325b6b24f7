# Edit the file at the top. `make export` copies it to nbs/, where nbdev reads it.
project:
  type: website

metadata-files: [nbdev.yml]

format:
  html:
    theme: cosmo
    css: styles.css
    toc: true
    grid: {sidebar-width: 220px, body-width: 920px, margin-width: 140px, gutter-width: 1em}

website:
  search: true
  page-navigation: true
  navbar:
    background: primary
    left:
      - {text: Guide, href: guide/which_correction.ipynb}
      - {text: Paper, href: paper/index.ipynb}
      - {text: API, href: reference/estimators.ipynb}
  sidebar:
    style: floating
    collapse-level: 1
    contents:
      - index.ipynb
      - section: Guide
        contents:
          - guide/measurement_error.ipynb
          - guide/which_correction.ipynb
          - guide/known_noise.ipynb
          - guide/replicates.ipynb
          - guide/error_bars.ipynb
          - guide/instruments.ipynb
          - guide/recipes.ipynb
          - guide/missing_values.ipynb
          - guide/study_designs.ipynb
          - guide/wide_data.ipynb
          - guide/many_effects.ipynb
          - guide/real_table.ipynb
          - guide/one_effect.ipynb
          - guide/binary_outcomes.ipynb
          - guide/pipelines.ipynb
          - guide/large_data.ipynb
          - guide/coming_from.ipynb
          - guide/warnings.ipynb
          - guide/limits.ipynb
      - section: The paper
        contents:
          - paper/index.ipynb
          - paper/model.ipynb
          - paper/theorem_05_least_squares.ipynb
          - paper/theorem_06_moments.ipynb
          - paper/corollary_08_noise_covariance.ipynb
          - paper/corollary_11_covariate_covariance.ipynb
          - paper/corollary_14_instruments.ipynb
          - paper/corollary_16_missing_entries.ipynb
          - paper/algorithm_1.ipynb
          - paper/theorem_18_support_with_noise.ipynb
          - paper/corollary_20_mod_omp.ipynb
          - paper/theorem_21_support_with_gaps.ipynb
          - paper/corollary_23_error_with_gaps.ipynb
          - paper/lemma_24_entrywise_concentration.ipynb
          - paper/lemma_25_bilinear_concentration.ipynb
          - paper/corollary_26_projection_length.ipynb
          - paper/lemma_27_operator_norm.ipynb
          - paper/lemma_28_projected_gram.ipynb
          - paper/sweeps.ipynb
          - paper/rival_projected_gradient.ipynb
          - paper/rival_mu_selector.ipynb
          - paper/rival_em_lasso.ipynb
          - paper/errata.ipynb
      - section: Beyond the paper
        contents:
          - beyond/error_laws.ipynb
          - beyond/coverage.ipynb
          - beyond/debiased_coverage.ipynb
          - beyond/design_coverage.ipynb
          - beyond/glm_coverage.ipynb
          - beyond/false_warnings.ipynb
          - section: Covariance
            contents:
              - beyond/pairwise_covariance.ipynb
              - beyond/conditioning_on_gaps.ipynb
              - beyond/factored_likelihood.ipynb
              - beyond/gaussian_likelihood.ipynb
              - beyond/likelihood_information.ipynb
              - beyond/large_information.ipynb
              - beyond/smoothed_covariance.ipynb
              - beyond/column_graph.ipynb
              - beyond/structured_covariance.ipynb
              - beyond/sparse_precision.ipynb
          - section: Corrections
            contents:
              - beyond/fuller.ipynb
              - beyond/estimated_noise.ipynb
              - beyond/noise_with_y.ipynb
              - beyond/error_bars.ipynb
              - beyond/two_stage.ipynb
              - beyond/calibration.ipynb
              - beyond/regression_calibration.ipynb
          - section: Inference
            contents:
              - beyond/standard_errors.ipynb
              - beyond/leverage.ipynb
              - beyond/clusters.ipynb
              - beyond/bar_weights.ipynb
              - beyond/anderson_rubin.ipynb
              - beyond/complete_rows.ipynb
              - beyond/prediction.ipynb
              - beyond/multiplicity.ipynb
              - beyond/logistic.ipynb
              - beyond/poisson.ipynb
              - beyond/noisy_rows.ipynb
              - beyond/corrected_score.ipynb
              - beyond/roots.ipynb
              - beyond/score_errors.ipynb
          - section: Selection
            contents:
              - beyond/stopping.ipynb
              - beyond/design_effects.ipynb
              - beyond/robust_selection.ipynb
              - beyond/sparse_selection.ipynb
              - beyond/candidate_pool.ipynb
              - beyond/calibrated_likelihood.ipynb
              - beyond/gap_weights.ipynb
              - beyond/move_gains.ipynb
              - beyond/subset_search.ipynb
              - beyond/posterior.ipynb
              - beyond/support_evidence.ipynb
              - beyond/support_chain.ipynb
              - beyond/credible_sets.ipynb
              - beyond/lasso_path.ipynb
              - beyond/controls.ipynb
              - beyond/double_selection.ipynb
              - beyond/many_targets.ipynb
              - beyond/glm_selection.ipynb
          - section: Input
            contents:
              - beyond/replicates.ipynb
              - beyond/unequal_replicates.ipynb
      - section: Benchmarks
        contents:
          - benchmarks/designs.ipynb
          - benchmarks/accuracy.ipynb
          - benchmarks/probabilities.ipynb
          - benchmarks/tables.ipynb
          - benchmarks/real_outcomes.ipynb
          - benchmarks/search_rules.ipynb
          - benchmarks/speed.ipynb
          - benchmarks/scale.ipynb
      - section: API reference
        contents:
          - reference/estimators.ipynb
          - reference/corrections.ipynb
          - reference/plots.ipynb
          - reference/data.ipynb
          - reference/bounds.ipynb
      - section: Library source
        contents:
          - section: Common
            contents:
              - library/arrays.ipynb
              - library/names.ipynb
              - library/messages.ipynb
              - library/matrices.ipynb
              - library/formulas.ipynb
          - section: Design
            contents:
              - library/storage.ipynb
              - library/storage_dense.ipynb
              - library/storage_sparse.ipynb
              - library/storage_dask.ipynb
              - library/threads.ipynb
              - library/design_matrix.ipynb
              - library/gram_cache.ipynb
              - library/sampling.ipynb
              - library/data.ipynb
          - section: Covariance
            contents:
              - library/joint.ipynb
              - library/sample_covariance.ipynb
          - section: Corrections
            contents:
              - library/corrections.ipynb
              - library/corrected_moments.ipynb
              - library/stated_values.ipynb
              - library/systems.ipynb
              - library/instruments.ipynb
              - library/missing_rate.ipynb
          - section: Inference
            contents:
              - library/fit.ipynb
              - library/solution.ipynb
              - library/refit.ipynb
              - library/refusals.ipynb
              - library/dependent_columns.ipynb
              - library/intervals.ipynb
              - library/checks.ipynb
              - library/noise_checks.ipynb
              - library/instrument_checks.ipynb
              - library/gap_patterns.ipynb
              - library/family.ipynb
              - library/glm_fit.ipynb
          - section: Selection
            contents:
              - library/usable_columns.ipynb
              - library/residual.ipynb
              - library/path.ipynb
              - library/scout.ipynb
              - library/penalised.ipynb
              - library/active_set.ipynb
              - library/working_set.ipynb
          - section: Input
            contents:
              - library/tables.ipynb
              - library/sparse_frames.ipynb
              - library/arguments.ipynb
              - library/labels.ipynb
              - library/study.ipynb
              - library/input.ipynb
              - library/codes.ipynb
              - library/folds.ipynb
              - library/new_rows.ipynb
          - section: Estimators
            contents:
              - library/estimator_base.ipynb
              - library/interval_estimator.ipynb
              - library/summary.ipynb
              - library/posterior_summary.ipynb
              - library/effects_summary.ipynb
              - library/sparse_regression.ipynb
              - library/debiased_regression.ipynb
              - library/bayesian_regression.ipynb
              - library/calibration_transformer.ipynb
              - library/eiv_regression.ipynb
              - library/glm_estimator.ipynb
              - library/logistic_regression.ipynb
              - library/poisson_regression.ipynb
              - library/mod_omp.ipynb
              - library/corrected_lasso.ipynb
              - library/mu_selector.ipynb
              - library/em_lasso.ipynb
              - library/stored.ipynb
              - library/migration.ipynb
          - section: Showing and checking
            contents:
              - library/plots.ipynb
              - library/datasets.ipynb
              - library/bounds.ipynb
              - library/demo.ipynb
              - library/monte_carlo.ipynb
              - library/style.ipynb
              - library/reference_pages.ipynb
