"""A stand-in for CUDA: real CPU tensors that carry a tag, and obey CUDA's rules about mixing.

Unlike the ``meta`` device it has values, so a whole fit runs. It cannot show a missing kernel.
"""

import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode

_TAG = "_pretends_cuda"
_ACROSS_DEVICES = {"copy_", "expand_as", "view_as", "reshape_as", "new_tensor"}
_INDEXING = {"__getitem__", "__setitem__"}
_NO_CPU_SCALARS = {"stack", "cat", "hstack", "vstack", "einsum"}


class PretendGpu(TorchFunctionMode):
    """Within it, ``device="cuda"`` works. ``operations`` counts those done there."""

    def __init__(self):
        super().__init__()
        self.operations = 0

    def __torch_function__(self, function, types, args=(), kwargs=None):
        kwargs = dict(kwargs or {})
        name = function.__name__
        if name == "__get__":
            name = function.__self__.__name__
        if name in ("device", "is_cuda", "is_cpu") and args and _is_tagged(args[0]):
            return {"device": torch.device("cuda", 0), "is_cuda": True, "is_cpu": False}[name]
        if name in ("to", "cpu", "cuda", "type_as"):
            return _moved(name, args, kwargs)
        if name in ("numpy", "__array__") and _is_tagged(args[0]):
            raise TypeError("can't convert cuda:0 device type tensor to numpy")
        return self._operate(function, name, args, kwargs)

    def _operate(self, function, name, args, kwargs):
        """Call a function on the CPU, and tag what CUDA would have returned on the GPU."""
        tensors = list(_tensors([args, list(kwargs.values())]))
        on_gpu = any(map(_is_tagged, tensors))
        if on_gpu:
            _refuse_strays(name, args, tensors)
        if name in _ACROSS_DEVICES:
            on_gpu = _is_tagged(args[0])
        if kwargs.get("device") is not None:
            on_gpu = _is_cuda(kwargs["device"])
            kwargs["device"] = "cpu"
            if name == "as_tensor" and tensors and _is_tagged(tensors[0]) != on_gpu:
                args = (args[0].clone(), *args[1:])
        result = function(*args, **kwargs)
        if on_gpu:
            self.operations += 1
            for tensor in _tensors(result):
                setattr(tensor, _TAG, True)
        return result


def _is_tagged(value):
    return getattr(value, _TAG, False)


def _is_cuda(device):
    return torch.device(device).type == "cuda"


def _tensors(value):
    if isinstance(value, Tensor):
        yield value
    elif isinstance(value, list | tuple):
        for part in value:
            yield from _tensors(part)


def _refuse_strays(name, args, tensors):
    """Raise where CUDA would. It takes indices from the CPU, and scalars in arithmetic."""
    if name in _ACROSS_DEVICES:
        return
    if name in _INDEXING:
        indices = [index for index in _tensors(args[1]) if index.ndim]
        if not _is_tagged(args[0]) and any(map(_is_tagged, indices)):
            raise RuntimeError("A CPU tensor has indices on cuda:0.")
        tensors = [args[0], *_tensors(args[2:])] if _is_tagged(args[0]) else []
    in_place = name.endswith("_") and not name.endswith("__")
    for tensor in tensors:
        is_written = in_place and tensor is args[0]
        if not _is_tagged(tensor) and (tensor.ndim or is_written or name in _NO_CPU_SCALARS):
            raise RuntimeError(f"{name} got tensors on two devices, cuda:0 and cpu.")


def _moved(name, args, kwargs):
    """Do ``to``, ``cpu``, ``cuda`` or ``type_as``. A change of device makes a copy."""
    tensor, *targets = args
    on_gpu = {"cpu": False, "cuda": True}.get(name, _is_tagged(tensor))
    dtype = kwargs.get("dtype", tensor.dtype)
    for target in [*targets, kwargs.get("device")]:
        if isinstance(target, Tensor):
            on_gpu = _is_tagged(target)
            dtype = target.dtype
        elif isinstance(target, torch.dtype):
            dtype = target
        elif isinstance(target, str | torch.device):
            on_gpu = _is_cuda(target)
    moved = tensor.to(dtype, copy=on_gpu != _is_tagged(tensor) or kwargs.get("copy", False))
    setattr(moved, _TAG, on_gpu)
    return moved
