# HT-RPCA on Hangzhou's metro, in service hours. Add --data.path tensor.mat
model:
  class_path: zoo.models.ht_rpca.HTRPCA
  init_args:
    delay: 108  # one service day
data:
  class_path: datamodules.Metro
