"""Run by `test_ranks.py`, once per rank: trains every model through the command line, and notes the weights."""

import os
import sys

import torch
from lightning import Callback

import zoo
from zoo.cli import main
from zoo.runtime import ranks


class NoteWeights(Callback):
    def teardown(self, trainer, model, stage):
        with ranks.together():
            parts = ranks.share(lambda jobs: jobs * 10 + trainer.global_rank, torch.arange(3))
        noted = {"weights": model.state_dict(), "threshold": model.cutoff, "parts": parts, "steps": trainer.global_step}
        torch.save(noted, f"{model.model_name()}.{trainer.global_rank}.pt")


if __name__ == "__main__":
    # The process group outlives each run here, so that one launch can serve all models.
    leave, ranks.leave = ranks.leave, lambda: None
    for name in os.environ["MODELS"].split():
        assert name in zoo.models()
        note = "--trainer.callbacks+=__main__.NoteWeights"
        assert main(["train", *sys.argv[1:], "--model", name, "--out", name, note]) == 0
    leave()
