# Robust PCA on Hangzhou's metro, in service hours. Add --data.path tensor.mat
model:
  class_path: zoo.models.rpca.RPCA
data:
  class_path: datamodules.Metro
