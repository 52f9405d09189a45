# The paper's simulator, with all three types of anomaly. Needs no files.
model:
  class_path: zoo.models.swtf.SWTF
data:
  class_path: datamodules.SimulatedRoutes
