# HT-RPCA on your own table. Add --data.path counts.csv
model:
  class_path: zoo.models.ht_rpca.HTRPCA
  init_args: {clean: true}
data:
  class_path: datamodules.Table
