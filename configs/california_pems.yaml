# California algorithm 7 on the occupancies of PEMS04 or PEMS08. Add --data.path PEMS08.npz
model:
  class_path: zoo.models.california.California
data:
  class_path: datamodules.PEMS
  init_args: {quantity: occupancy}
