"""The script behind `watched.in_a_process`. So that it starts fast, it imports only what its task needs."""

import os
import pickle
import runpy
import sys

if __name__ == "__main__":
    with os.fdopen(os.dup(sys.stdout.fileno()), "wb") as reply:
        os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # whatever a solver prints stays out of the reply
        task, arguments = pickle.load(sys.stdin.buffer)
        function = runpy.run_path(task)["call"] if isinstance(task, str) else task
        try:
            outcome = function(*arguments)
        except Exception as error:
            outcome = error
        pickle.dump(outcome, reply)
