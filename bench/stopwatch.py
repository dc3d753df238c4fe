"""Runs one command: TIMEOUT FLUSH COMMAND... Prints its wall time, CPU time and peak memory as JSON.

If FLUSH is "true", it also prints the time until all that the command wrote is on the disk.

Node cannot see a child's peak memory, and is slow enough at starting one to blur a 40 ms command.
"""

import json
import os
import signal
import sys
import time

timeout, flush, command = float(sys.argv[1]), sys.argv[2] == "true", sys.argv[3:]
quiet = [(os.POSIX_SPAWN_OPEN, 1, os.devnull, os.O_WRONLY, 0)]
started = time.perf_counter()
pid = os.posix_spawnp(command[0], command, os.environ, file_actions=quiet, setpgroup=0)
for stop in (signal.SIGALRM, signal.SIGINT, signal.SIGTERM):
    signal.signal(stop, lambda *_: os.killpg(pid, signal.SIGKILL))
signal.setitimer(signal.ITIMER_REAL, timeout)
_, status, usage = os.wait4(pid, 0)
seconds = time.perf_counter() - started
signal.setitimer(signal.ITIMER_REAL, 0)

peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
sample = {"ok": status == 0, "seconds": seconds, "cpu": usage.ru_utime + usage.ru_stime, "peak": peak}
if flush:
    os.sync()
    sample["flushed"] = time.perf_counter() - started
print(json.dumps(sample))
