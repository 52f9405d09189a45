# The median profile on your own table. Add --data.path counts.csv
model:
  class_path: zoo.models.profile.Profile
data:
  class_path: datamodules.Table
