# The median profile on Seattle's speeds. Add --data.path tensor.npz
model:
  class_path: zoo.models.profile.Profile
data:
  class_path: datamodules.Seattle
