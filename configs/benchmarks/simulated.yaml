# The quick models on the simulator: traffic-zoo benchmark --config simulated
# For your own labelled table, add --data counts.csv. Random scores and profile are always included.
models:
  context:
  context, causal: {model: context, causal: true}
  historical_average: {score: standardised}
  ht_rpca: {growth: 1.4, tolerance: 1.0e-4}
  pca:
  periodic_knn:
  rpca:
  swtf:
datasets:
  flows: {data: Simulated}
  speeds: {data: Simulated, quantity: speed}
seeds: [0, 1, 2]
