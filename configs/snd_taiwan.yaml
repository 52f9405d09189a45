# The standard normal deviate, as a baseline for crashes. Add --data.path with the folder of speeds, flows, segments and crashes
model:
  class_path: zoo.models.snd.SND
data:
  class_path: datamodules.Taiwan
