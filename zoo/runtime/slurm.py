"""What a run needs to know of the SLURM job that it is part of."""

import hashlib
import os
import subprocess
from collections.abc import Sequence

from datamodules.errors import reason

_FRUITLESS_TRIES = 3


class AlreadyDone(Exception):
    """A requeued job has come to a command that it had finished."""


def job() -> str | None:
    """The job's id, which a requeue keeps."""
    if {"SLURM_ARRAY_JOB_ID", "SLURM_ARRAY_TASK_ID"} <= set(os.environ):
        return f"{os.environ['SLURM_ARRAY_JOB_ID']}_{os.environ['SLURM_ARRAY_TASK_ID']}"
    return os.environ.get("SLURM_JOB_ID")


def restarts() -> int:
    return int(os.environ.get("SLURM_RESTART_COUNT") or 0) if job() else 0


def mark(command: Sequence[str]) -> str | None:
    """Tells this command of this job from any other, and is the same after a requeue."""
    return job() and f"job{job()}-{hashlib.sha256(ascii(list(command)).encode()).hexdigest()[:6]}"


def requeue(progressed: bool) -> str:
    """Put the job back into the queue, unless it would go round for ever. Returns what came of it, for a message."""
    if not progressed and restarts() >= _FRUITLESS_TRIES:
        return f"job {job()} is not requeued again, since this run has saved nothing, so give it more time"
    try:
        done = subprocess.run(["scontrol", "requeue", str(job())], capture_output=True, timeout=60)
        if done.returncode:
            raise OSError(done.stderr.decode(errors="replace") or f"exit code {done.returncode}")
    except (OSError, subprocess.TimeoutExpired) as error:
        return f"scontrol could not requeue job {job()} ({reason(error)})"
    return f"job {job()} is requeued"
