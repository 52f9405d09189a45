seed_everything: 0
trainer:
  accelerator: auto
  strategy: auto
  devices: 1
  num_nodes: 1
  precision: null
  logger: false
  callbacks: null
  fast_dev_run: false
  max_epochs: 2
  min_epochs: null
  max_steps: -1
  min_steps: null
  max_time: null
  limit_train_batches: null
  limit_val_batches: null
  limit_test_batches: null
  limit_predict_batches: null
  overfit_batches: 0.0
  val_check_interval: null
  check_val_every_n_epoch: 1
  num_sanity_val_steps: 0
  log_every_n_steps: 1
  enable_checkpointing: false
  enable_progress_bar: null
  enable_model_summary: false
  accumulate_grad_batches: 1
  gradient_clip_val: null
  gradient_clip_algorithm: null
  deterministic: null
  benchmark: null
  inference_mode: true
  use_distributed_sampler: true
  profiler: null
  detect_anomaly: false
  barebones: false
  plugins: null
  sync_batchnorm: false
  reload_dataloaders_every_n_epochs: 0
  default_root_dir: null
  enable_autolog_hparams: true
  model_registry: null
model:
  class_path: zoo.models.s_dkfn.SDKFN
  init_args:
    seasons:
    - - 1D
      - 7
    hops: 3
    tcn:
    - 4
    - 4
    - 4
    rank: 32
    residual: true
    gate: 0.45
    branches: both
    encoder_decoder: true
    window: 10
    horizon: 1
    loss: huber
    batch_size: 64
    learning_rate: 0.002
    patience: 3
    score: squared
    threshold: auto
    clean: null
data:
  class_path: datamodules.Simulated
  init_args:
    sensors: 4
    days: 12
    step: 1h
    quantity: flow
    incidents_per_day: 0.1
    gaps: 0.02
    plant: fitting
    val: null
    test: null
    since: null
    until: null
    keep: null
    inject: null
    country: null
    seed: null
wandb:
  mode: null
  project: traffic-zoo
  entity: null
  name: null
