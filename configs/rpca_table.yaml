# Robust PCA on your own table. Add --data.path counts.csv
model:
  class_path: zoo.models.rpca.RPCA
data:
  class_path: datamodules.Table
