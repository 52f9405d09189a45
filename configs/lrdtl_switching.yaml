# The paper's synthetic case, twice as long so that the test span has a switch. Needs no files.
model:
  class_path: zoo.models.lrdtl.LRDTL
  init_args:
    rank: 4
    smoothing: tv
data:
  class_path: datamodules.SwitchingVAR
  init_args:
    steps: 800
