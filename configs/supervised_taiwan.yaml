# Crashes on a motorway, learnt from its log. Add --data.path with the folder of speeds, flows, segments and crashes
model:
  class_path: zoo.models.supervised.Supervised
data:
  class_path: datamodules.Taiwan
