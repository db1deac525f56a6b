"""A stand-in for Amazon Braket's service, behind the real plugin and SDK. It holds no credentials.

It refuses whatever breaks the published limits, and simulates the OpenQASM text that it is sent.
"""

import json
import re
from types import SimpleNamespace as Fields

import numpy as np
import pennylane as qp
from botocore.exceptions import ClientError
from braket.circuits import Gate

LINE = {"3": ["4"], "4": ["5"], "5": ["6"], "6": ["7"]}
PLAIN = ["cnot", "h", "i", "rx", "ry", "rz", "s", "t", "x", "y", "z"]
GATES = {name.lower(): kind for name, kind in vars(Gate).items() if isinstance(kind, type)}
STEP = re.compile(r"^(\w+)(?:\((.*)\))? ((?:q\[|\$).*);$", re.MULTILINE)


def refusal(code, message=""):
    return ClientError({"Error": {"Code": code, "Message": message}}, "CreateQuantumTask")


class Service:
    """Takes up to 5,000 shots a circuit and three tasks at once, and loses a shot of each.

    ``faults`` lists what the next calls of each kind raise, or for "waiting" a task's state.
    """

    region = "us-east-1"

    def __init__(self, monkeypatch, vendor, native, graph=None, *, sets=False, most_bytes=5e6):
        self.arn = f"arn:aws:braket:us-east-1::device/qpu/{vendor}/Stand-in"
        self.vendor, self.native, self.graph, self.sets = vendor, native, graph, sets
        self.requests, self.results, self.sent, self.tokens = [], [], [], {}
        self.faults, self.failures, self.waiting, self.most_bytes = {}, 0, set(), most_bytes
        self.rng = np.random.default_rng(0)
        monkeypatch.setattr("braket.aws.AwsQuantumTask", self.task)
        monkeypatch.setattr("pennylane_qcmc.backends.providers.jobs.PAUSES", (0, 0))

    def device(self, wires=4, **options):
        options |= {"aws_session": self, "s3_destination_folder": ("bucket", "folder")}
        return qp.device("braket.aws.qubit", wires, self.arn, max_parallel=3, **options)

    def add_braket_user_agent(self, name):
        pass

    def get_device(self, arn):
        program, sets = "braket.ir.openqasm.program", "braket.ir.openqasm.program_set"
        actions = {program: {"supportedOperations": PLAIN, "supportedPragmas": ["verbatim"]}}
        actions[program]["supportedResultTypes"] = [{"name": "Sample", "observables": ["z"]}]
        if self.sets:
            actions[sets] = {"maximumExecutables": 10, "maximumTotalShots": 20_000}
        schema = f"braket.device_schema.{self.vendor}.{self.vendor}_device_capabilities"
        capabilities = {
            "braketSchemaHeader": {"name": schema, "version": "1"},
            "action": {k: v | {"actionType": k, "version": ["1"]} for k, v in actions.items()},
            "service": {
                "executionWindows": [],
                "shotsRange": [1, 5000],
                "deviceCost": {"price": 0.08, "unit": "shot"},
            },
            "paradigm": {
                "qubitCount": 12,
                "nativeGateSet": self.native,
                "connectivity": {
                    "fullyConnected": self.graph is None,
                    "connectivityGraph": self.graph or {},
                },
            },
            "deviceParameters": {},
        }
        about = {"deviceName": "Stand-in", "deviceType": "QPU", "providerName": self.vendor}
        return about | {"deviceCapabilities": json.dumps(capabilities)}

    def create_quantum_task(self, **request):
        self.fail("sending")
        # Left without a token, boto3 makes up a new one for each call.
        token = request.get("clientToken") or object()
        if token not in self.tokens:
            self.results.append(self.run(request))
            self.requests.append(request)
            self.tokens[token] = f"arn:aws:braket:us-east-1:0:quantum-task/{len(self.tokens)}"
            self.waiting.add(self.tokens[token])
        self.fail("answering")
        return self.tokens[token]

    def task(self, arn, **_):
        def result():
            self.waiting.discard(arn)
            task.final = self.fail("waiting")
            return None if task.final else self.results[int(arn.split("/")[-1])]

        task = Fields(result=result, state=lambda: task.final)
        return task

    def fail(self, moment):
        fault = self.faults[moment].pop(0) if self.faults.get(moment) else None
        if isinstance(fault, BaseException):
            raise fault
        return fault

    def run(self, request):
        action, shots = json.loads(request["action"]), request["shots"]
        sources = [each["source"] for each in action.get("programs", [action])]
        debiased = "Debias" in request.get("deviceParameters", "")
        least = 2500 if debiased else 100 if self.vendor == "ionq" else 1
        most_gates = {"ionq": 2000, "rigetti": 20_000}.get(self.vendor, np.inf)
        limits = {
            "bytes": len(request["action"]) <= self.most_bytes,
            "tasks at once": len(self.waiting) < 3,
            "circuits": len(sources) <= 10 and shots <= 20_000,
            "shots": least <= shots // len(sources) <= 5000,
            "gates": all(len(STEP.findall(source)) <= most_gates for source in sources),
        }
        for name in (name for name, kept in limits.items() if not kept):
            raise refusal("ValidationException", name)
        entries = [self.measured(source, shots // len(sources)) for source in sources]
        return [[entry] for entry in entries] if "programs" in action else entries[0]

    def measured(self, source, shots):
        if self.failures:
            self.failures -= 1
            return Fields(failureReason="failed")
        verbatim = "#pragma braket verbatim" in source
        steps = [
            (name, json.loads(f"[{angles}]"), list(map(int, re.findall(r"\d+", on))))
            for name, angles, on in STEP.findall(source)
        ]
        qubits = sorted({qubit for _, _, on in steps for qubit in on})
        state = np.eye(1, 2 ** len(qubits)).reshape([2] * len(qubits))
        for name, angles, on in steps:
            assert name in (self.native if verbatim else PLAIN)
            if verbatim and self.graph and len(on) == 2:
                assert str(on[1]) in self.graph[str(on[0])]
            axes, front = list(map(qubits.index, on)), range(len(on))
            moved = np.moveaxis(state, axes, front).reshape(2 ** len(on), -1)
            turned = GATES[name](*angles).to_matrix() @ moved
            state = np.moveaxis(turned.reshape(state.shape), front, axes)
        self.sent.append(Fields(qubits=tuple(qubits), shots=shots, verbatim=verbatim))
        drawn = self.rng.choice(state.size, max(1, shots - 1), p=np.abs(state.ravel()) ** 2)
        bits = np.transpose(np.unravel_index(drawn, state.shape))
        return Fields(measurements=bits, measured_qubits=qubits)
