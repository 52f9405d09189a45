# The default detector under AnoLT's published protocol. Add --data.path 2019.parquet
model:
  class_path: zoo.models.context.Context
data:
  class_path: datamodules.AnoLT
