# The paper's real case. Add --data.path tensor.npz
# For its search, add --model.eta '[0.1, 1]' --model.beta '[100, 1000, 10000]'
model:
  class_path: zoo.models.lrdtl.LRDTL
  init_args:
    rank: 40
data:
  class_path: datamodules.Seattle
  init_args:
    until: "2015-01-29"
