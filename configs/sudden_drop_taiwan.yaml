# The fall in log speed, as a baseline for crashes. Add --data.path with the folder of speeds, flows, segments and crashes
model:
  class_path: zoo.models.sudden_drop.SuddenDrop
data:
  class_path: datamodules.Taiwan
