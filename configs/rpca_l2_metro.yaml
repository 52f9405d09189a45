# RPCA-L2 on Hangzhou's metro, in service hours. Add --data.path tensor.mat
model:
  class_path: zoo.models.rpca_l2.RPCAL2
data:
  class_path: datamodules.Metro
