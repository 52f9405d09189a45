# Crashes on a motorway, without labels. Add --data.path with the folder of speeds, flows, segments and crashes
model:
  class_path: zoo.models.incident.Incident
data:
  class_path: datamodules.Taiwan
