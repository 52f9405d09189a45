# The median profile on a PEMS set, known by its file's name. Add --data.path PEMS08.npz
model:
  class_path: zoo.models.profile.Profile
data:
  class_path: datamodules.PEMS
