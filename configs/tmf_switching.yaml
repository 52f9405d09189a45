# The paper's comparison on its synthetic case. Needs no files.
model:
  class_path: zoo.models.tmf.TMF
  init_args:
    rank: 4
data:
  class_path: datamodules.SwitchingVAR
  init_args:
    steps: 800
