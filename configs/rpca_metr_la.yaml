# Robust PCA on METR-LA's speeds. Add --data.path metr-la.h5
model:
  class_path: zoo.models.rpca.RPCA
data:
  class_path: datamodules.MetrLA
