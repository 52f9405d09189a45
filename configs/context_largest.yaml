# The default detector on California's LargeST. Add --data.path with its folder, and --data.years 2019
# For Los Angeles alone, add --data.district 7
model:
  class_path: zoo.models.context.Context
data:
  class_path: datamodules.LargeST
