# Telemanom, on the task of s_dkfn_metr_la. Add --data.path metr-la.h5
# For its authors' own threshold, add --model.dynamic true --model.threshold auto
model:
  class_path: zoo.models.telemanom.Telemanom
  init_args:
    window: 250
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
  max_epochs: 8
