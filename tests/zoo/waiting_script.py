"""Run by `test_waiting.py`, once per rank. The collectives give up after a second."""

import os
import sys
import time
from datetime import timedelta

import torch
import torch.distributed as dist

from datamodules.errors import InputError
from zoo.runtime import ranks

rank, port, dying = map(int, sys.argv[1:])
store = dist.TCPStore("127.0.0.1", port, 2, rank == 0)
dist.init_process_group("gloo", store=store, rank=rank, world_size=2, timeout=timedelta(seconds=1))
ranks._PULSE, ranks._SILENCE = 0.05, 1.5


def slow_on_the_second(number):
    time.sleep(2.5 * rank)
    return torch.tensor(number)


if dying == 0:
    time.sleep(2.5 * (rank == 0))  # as in a test step
    with ranks.together():
        print(ranks.once(lambda: time.sleep(2.5) or "solved"), flush=True)
else:
    with ranks.together():
        print(ranks.share_each(slow_on_the_second, 2, torch.device("cpu")).tolist(), flush=True)
time.sleep(0.2)
if rank == dying:
    os._exit(9)
try:
    with ranks.together():
        ranks.once(lambda: None)
except InputError as error:
    print(error, flush=True)
os._exit(0)
