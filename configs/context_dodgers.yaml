# The default detector on the Dodgers loop sensor. Add --data.path Dodgers.data
model:
  class_path: zoo.models.context.Context
data:
  class_path: datamodules.Dodgers
