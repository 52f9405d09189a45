import socket
import subprocess
import sys
from pathlib import Path

import pytest


@pytest.mark.slow
@pytest.mark.parametrize(
    ("dying", "result", "word"), [(0, "solved", "The first rank has ended"), (1, "[0, 1]", "Rank 1 has died")]
)
def test_ranks_wait_for_a_long_solve_but_not_for_a_dead_rank(dying, result, word, monkeypatch):
    monkeypatch.setenv("GLOO_SOCKET_IFNAME", "lo" if sys.platform == "linux" else "lo0")
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    command = [sys.executable, Path(__file__).with_name("waiting_script.py")]
    processes = [
        subprocess.Popen([*command, str(rank), str(port), str(dying)], stdout=subprocess.PIPE, text=True)
        for rank in (0, 1)
    ]
    try:
        printed = [process.communicate(timeout=200)[0] for process in processes]
    finally:
        for process in processes:
            process.kill()
    assert [result in text for text in printed] == [True, True]
    assert word in printed[1 - dying]
