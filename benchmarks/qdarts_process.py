"""Ask a QDarts chip that runs in a process of its own, since QDarts needs other versions of its libraries."""

import json
import subprocess
from pathlib import Path

import numpy as np


class QDartsProcess:
    """The other process: `python` runs `script`, which lies beside this file."""

    def __init__(self, python, script):
        command = [python, str(Path(__file__).with_name(script))]
        self.process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)

    def ask(self, name, *arguments):
        request = json.dumps([name, *(np.asarray(each).tolist() for each in arguments)])
        print(request, file=self.process.stdin, flush=True)
        if not (answer := self.process.stdout.readline()):
            raise SystemExit("The QDarts process has ended. Is qdarts 1.0.5 installed for that Python?")
        return json.loads(answer)
