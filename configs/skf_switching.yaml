# The switching Kalman filter on LRDTL's synthetic case. Needs no files.
# For the smoother, add --model.smoother true
model:
  class_path: zoo.models.skf.SKF
data:
  class_path: datamodules.SwitchingVAR
  init_args:
    steps: 800
