# Robust PCA on your own table. Add --data.path counts.csv
model:
  class_path: zoo.models.rpca.RPCA
  init_args: {clean: true}
data:
  class_path: datamodules.Table
