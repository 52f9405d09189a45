# Robust PCA on Seattle's speeds. Add --data.path tensor.npz
model:
  class_path: zoo.models.rpca.RPCA
data:
  class_path: datamodules.Seattle
