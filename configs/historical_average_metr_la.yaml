# The 7-day mean, on the task of s_dkfn_metr_la. Add --data.path metr-la.h5
# For the paper's mean of the last steps, add --model.period 1 --model.window 10
model:
  class_path: zoo.models.historical_average.HistoricalAverage
  init_args:
    threshold: 800  # mph²
data:
  class_path: datamodules.MetrLA
  init_args:
    since: "2012-05-01"
    until: "2012-06-01"
    inject:
      kind: duration
      duration: 20
