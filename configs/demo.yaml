# A simulated road network with every kind of finding planted in it: needs no files.
model:
  class_path: zoo.models.context.Context
data:
  class_path: datamodules.Simulated
  init_args:
    sensors: 30
    days: 126
    step: 1h
    incidents_per_day: 0.1
    plant: fitting  # everything at this size; with fewer days or sensors, what there is room for
