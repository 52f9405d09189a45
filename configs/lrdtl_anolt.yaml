# LRDTL on the departure from the usual week, which its paper does not do. Add --data.path 2019.parquet
model:
  class_path: zoo.models.lrdtl.LRDTL
  init_args:
    usual_week: true
    calibrated: true
    rank: 0.5  # with more components, it follows the anomalies
data:
  class_path: datamodules.AnoLT
