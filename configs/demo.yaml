# A simulated road network with planted incidents: needs no files.
model:
  class_path: zoo.models.ht_rpca.HTRPCA
data:
  class_path: datamodules.Simulated
