# The switching Kalman filter on LRDTL's synthetic case. Needs no files.
# The metrics count a switch only at its very step; events.csv shows how near each was found.
# For the smoother, add --model.smoother true
model:
  class_path: zoo.models.skf.SKF
data:
  class_path: datamodules.SwitchingVAR
  init_args:
    steps: 800
