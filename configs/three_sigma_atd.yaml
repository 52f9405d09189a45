# The organisers' baseline, on sparse hourly flows. Add --data.path hourly.parquet
model:
  class_path: zoo.models.three_sigma.ThreeSigma
data:
  class_path: datamodules.ATD
