# HT-RPCA on the departure from the usual week, which its paper does not do. Add --data.path 2019.parquet
model:
  class_path: zoo.models.ht_rpca.HTRPCA
  init_args:
    usual_week: true
    calibrated: true
    growth: 1.4
    tolerance: 1.0e-4
data:
  class_path: datamodules.AnoLT
