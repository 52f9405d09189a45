# HT-RPCA on a PEMS set, known by its file's name. Add --data.path PEMS08.npz
model:
  class_path: zoo.models.ht_rpca.HTRPCA
  init_args:  # a quarter of the default iterations, since the data is large
    growth: 1.4
    tolerance: 1.0e-4
data:
  class_path: datamodules.PEMS
