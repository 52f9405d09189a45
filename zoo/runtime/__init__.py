"""What any model needs to run: the Trainer, ranks, checkpoint files, resuming and memory."""
