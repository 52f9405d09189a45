# SWTF on a PEMS set. Add --data.path PEMS08.npz
model:
  class_path: zoo.models.swtf.SWTF
data:
  class_path: datamodules.PEMS
