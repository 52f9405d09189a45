# Learns from the labels of AnoLT's training span. Add --data.path 2019.parquet, and for live use --model.causal true
model:
  class_path: zoo.models.supervised.Supervised
  init_args:
    causal: false
data:
  class_path: datamodules.AnoLT
