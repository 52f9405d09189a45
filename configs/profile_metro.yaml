# The median profile on Hangzhou's metro, in service hours. Add --data.path tensor.mat
model:
  class_path: zoo.models.profile.Profile
data:
  class_path: datamodules.Metro
