# SWTF on the departure from the usual week, which its paper does not do. Add --data.path 2019.parquet
model:
  class_path: zoo.models.swtf.SWTF
  init_args:
    usual_week: true
    calibrated: true
data:
  class_path: datamodules.AnoLT
