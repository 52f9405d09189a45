# Si-TDD under AnoLT's published protocol. Add --data.path 2019.parquet
model:
  class_path: zoo.models.periodic_knn.PeriodicKNN
data:
  class_path: datamodules.AnoLT
