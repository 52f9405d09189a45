# The paper's comparison, on its simulator. Needs no files.
model:
  class_path: zoo.models.pca.PCA
data:
  class_path: datamodules.SimulatedRoutes
