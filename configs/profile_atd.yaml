# The median profile on sparse hourly flows, split by sensor. Add --data.path hourly.parquet
model:
  class_path: zoo.models.profile.Profile
data:
  class_path: datamodules.ATD
