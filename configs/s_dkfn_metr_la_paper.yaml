# As s_dkfn_metr_la, with the paper's own network, loss and learning rate. Add --data.path metr-la.h5
model:
  class_path: zoo.models.s_dkfn.SDKFN
  init_args:
    tcn: [32, 64, 32]
    rank: null
    residual: false
    gate: null
    loss: mse
    learning_rate: 1.0e-4
    threshold: 800  # mph²
data:
  class_path: datamodules.MetrLA
  init_args:
    since: "2012-05-01"
    until: "2012-06-01"
    inject:
      kind: duration
      duration: 20
trainer:
  max_epochs: 100
