# The default detector on New York's taxi arrivals. Add --data.path with their folder
model:
  class_path: zoo.models.context.Context
data:
  class_path: datamodules.NYC
