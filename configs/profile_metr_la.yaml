# The median profile on METR-LA's speeds. Add --data.path metr-la.h5
model:
  class_path: zoo.models.profile.Profile
data:
  class_path: datamodules.MetrLA
