# RPCA-TV on Hangzhou's metro, in service hours. Add --data.path tensor.mat
model:
  class_path: zoo.models.rpca_tv.RPCATV
data:
  class_path: datamodules.Metro
