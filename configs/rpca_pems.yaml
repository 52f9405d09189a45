# Robust PCA on a PEMS set, known by its file's name. Add --data.path PEMS08.npz
model:
  class_path: zoo.models.rpca.RPCA
data:
  class_path: datamodules.PEMS
