# The default detector on your own table. Add --data.path counts.csv
# For a checkpoint that `traffic-zoo watch` takes, add --model.causal true
model:
  class_path: zoo.models.context.Context
data:
  class_path: datamodules.Table
