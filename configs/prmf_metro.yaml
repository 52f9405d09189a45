# PRMF on Hangzhou's metro, in service hours. Add --data.path tensor.mat
model:
  class_path: zoo.models.prmf.PRMF
data:
  class_path: datamodules.Metro
