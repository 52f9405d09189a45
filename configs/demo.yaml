# A simulated road network with planted incidents: needs no files.
model:
  class_path: zoo.models.context.Context
data:
  class_path: datamodules.Simulated
