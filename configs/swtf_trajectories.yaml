# From GPS fixes to typed events and the routes behind them. Add --data.path fixes.parquet
# For times in UTC, also name the city's zone, as in --data.timezone America/Los_Angeles
model:
  class_path: zoo.models.swtf.SWTF
data:
  class_path: datamodules.Trajectories
