# A wandb sweep, from the checkout: wandb sweep configs/sweeps/s_dkfn.yaml, then wandb agent ID
# It compares validation losses, so the test span has no say in the choice.
program: train.py
method: bayes
metric: {name: val_loss, goal: minimize}
parameters:
  model.learning_rate: {distribution: log_uniform_values, min: 0.0003, max: 0.01}
  model.hops: {values: [1, 2, 3]}
  model.window: {values: [6, 10, 16]}
command: ["${env}", python, "${program}", --config, demo, --model, s_dkfn, --trainer.max_epochs, "10", "${args}"]
