"""A model in onnxruntime: on a GPU where its build offers one, and otherwise on one thread of the CPU."""

import threading
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext

import numpy as np
import onnxruntime

from vtrack.core.arrays import Floats

SIZE_INPUT = "orig_target_sizes"

_CPU = "CPUExecutionProvider"
_GPUS = (
    "CUDAExecutionProvider",
    "MIGraphXExecutionProvider",
    "ROCMExecutionProvider",
    "DmlExecutionProvider",
)
_ONLY_FATAL_LOGS = 4


class Session:
    """Threads may share it."""

    def __init__(self, model: bytes) -> None:
        self._session = _opened(model)
        inputs = self._session.get_inputs()
        pictures = [given for given in inputs if given.name != SIZE_INPUT]
        if len(pictures) != 1:
            raise ValueError(f"its inputs are {', '.join(given.name for given in inputs) or 'missing'}")
        self._picture = pictures[0].name
        self._precision = np.float16 if pictures[0].type == "tensor(float16)" else np.float32
        self.takes_size = len(inputs) > 1
        self.outputs: list[str] = [output.name for output in self._session.get_outputs()]
        self.gpu: str | None = next((name for name in self._session.get_providers() if name in _GPUS), None)
        # DirectML does not allow two runs at once.
        self._lock: AbstractContextManager[object] = threading.Lock() if self.gpu else nullcontext()

    def run(self, outputs: Sequence[str], batch: Floats) -> list[Floats]:
        """The named outputs for a batch of one picture, without their batch axis."""
        feed: dict[str, object] = {self._picture: batch.astype(self._precision, copy=False)}
        if self.takes_size:
            feed[SIZE_INPUT] = np.array([[batch.shape[3], batch.shape[2]]], np.int64)
        with self._lock:
            results = self._session.run(list(outputs), feed)
        return [np.asarray(result[0], np.float32) for result in results]


def offers_gpu() -> bool:
    return any(name in _GPUS for name in onnxruntime.get_available_providers())


def _opened(model: bytes) -> onnxruntime.InferenceSession:
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    options.log_severity_level = _ONLY_FATAL_LOGS
    if gpus := [name for name in _GPUS if name in onnxruntime.get_available_providers()]:
        try:
            return onnxruntime.InferenceSession(model, options, providers=[gpus[0], _CPU])
        except Exception:  # A build for GPUs lists its provider even on a machine without one.
            pass
    return onnxruntime.InferenceSession(model, options, providers=[_CPU])
