# Approximate Bayesian computation on sparse hourly flows. Add --data.path hourly.parquet
model:
  class_path: zoo.models.abc.ABC
data:
  class_path: datamodules.ATD
