# LRDTL on four weeks of PEMS08. Add --data.path PEMS08.npz
# For another set, or all of this one, add --data.until null
model:
  class_path: zoo.models.lrdtl.LRDTL
  init_args:
    rank: 40
data:
  class_path: datamodules.PEMS
  init_args:
    until: "2016-07-29"
