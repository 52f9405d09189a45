# Robust PCA on sparse hourly flows, split by sensor. Add --data.path hourly.parquet
model:
  class_path: zoo.models.rpca.RPCA
data:
  class_path: datamodules.ATD
