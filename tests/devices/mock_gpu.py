"""A device called `mock` that computes on the CPU, refuses what CUDA refuses, and keeps accounts.

Importing this takes the one slot that torch has for a device from outside, so only a process of its own may do it.
"""

import weakref
from contextlib import contextmanager

import torch
from lightning.pytorch.accelerators import AcceleratorRegistry, CPUAccelerator
from torch.utils import backend_registration
from torch.utils._python_dispatch import TorchDispatchMode, return_and_correct_aliasing


class _Module(backend_registration._DummyBackendModule):
    def get_amp_supported_dtype(self):
        return [torch.bfloat16, torch.float16]


backend_registration._setup_privateuseone_for_python_backend("mock", _Module())
DEVICE = torch.device("mock:0")

_INDEXED = {"index", "index_put", "index_put_", "_index_put_impl_"}
# The host must wait for these, since it needs their result or the size of it.
_WAITED_FOR = {"_local_scalar_dense", "equal", "is_nonzero", "nonzero", "masked_select", "bincount", "_unique2"}
_WAITED_FOR |= {"unique_dim", "unique_consecutive", "_linalg_check_errors", "_linalg_eigh", "_linalg_svd", "_coalesce"}
# From the docstring of `torch.use_deterministic_algorithms`; that of earlier releases also has `kthvalue`.
_UNREPEATABLE = ("kthvalue", "histc", "put", "max_unpool", "nll_loss2d_forward", "_ctc_loss_backward")
_UNREPEATABLE_BACKWARD = ("avg_pool3d", "adaptive_", "fractional_max", "linear1d", "linear2d", "linear3d", "bicubic")
_UNREPEATABLE_BACKWARD += ("reflection_pad", "grid_sampler")


class Accounts:
    """`live` and `peak` bytes of the tensors on the device, and the operations that made the host wait."""

    def __init__(self):
        self.live, self.peak, self.waits, self._held = 0, 0, [], set()

    def hold(self, tensor):
        if tensor.layout != torch.strided:
            return
        storage = tensor.untyped_storage()
        if id(storage) not in self._held:
            self._held.add(id(storage))
            self.live += storage.nbytes()
            self.peak = max(self.peak, self.live)
            weakref.finalize(storage, self._release, id(storage), storage.nbytes())

    def _release(self, key, size):
        self._held.remove(key)
        self.live -= size


accounts = Accounts()


class MockTensor(torch.Tensor):
    __torch_function__ = torch._C._disabled_torch_function_impl

    @staticmethod
    def __new__(cls, host):
        like = {"dtype": host.dtype, "device": DEVICE}
        if host.layout == torch.strided:
            like |= {"strides": host.stride(), "storage_offset": host.storage_offset()}
        tensor = torch.Tensor._make_wrapper_subclass(cls, host.shape, **like)
        tensor.host = host
        if host.is_complex():
            torch._C._set_conj(tensor, host.is_conj())
        if host.is_neg():
            torch._C._set_neg(tensor, True)
        accounts.hold(host)
        return tensor

    @classmethod
    def __torch_dispatch__(cls, operation, types, args=(), kwargs=None):
        return _dispatch(operation, args, kwargs or {})

    def tolist(self):
        return self.cpu().tolist()

    def numpy(self, *, force=False):
        if force:
            return self.detach().cpu().numpy()
        raise TypeError("A tensor on mock:0 is no NumPy array; copy it to the CPU first.")

    def __format__(self, specification):
        return self.cpu().__format__(specification)

    def __repr__(self):
        return f"{self.host} on {DEVICE}"


def _each(function, value):
    if isinstance(value, torch.Tensor):
        return function(value)
    return type(value)(_each(function, item) for item in value) if type(value) in (list, tuple) else value


def _dispatch(operation, args, kwargs):
    if operation.overloadpacket is torch.ops.aten.to:  # inference mode leaves it whole, and it passes for a view
        with _Factories():
            return operation.decompose(*args, **kwargs)
    here, elsewhere = [], []

    def unwrap(tensor):
        (here if isinstance(tensor, MockTensor) else elsewhere).append(tensor)
        return getattr(tensor, "host", tensor)

    plain, options = _each(unwrap, args), {key: _each(unwrap, value) for key, value in kwargs.items()}
    name, asked = operation.overloadpacket.__name__, kwargs.get("device")
    if name == "copy_":
        stays = isinstance(args[0], MockTensor)
    else:
        stays = bool(here) if asked is None else asked.type == "mock"
    if not (here or stays):
        return operation(*args, **kwargs)

    _refuse_as_cuda_does(operation, name, args, kwargs, elsewhere if here else [])
    if _makes_the_host_wait(name, args, kwargs, crosses=bool(elsewhere) or not stays):
        accounts.waits.append(name)
    result = operation(*plain, **options | ({"device": torch.device("cpu")} if asked else {}))
    if not stays:
        return result
    # A view is an inference tensor if its base is one, whatever the mode.
    inference = args[0].is_inference() if operation.is_view else torch.is_inference_mode_enabled()
    with torch.inference_mode(inference):
        wrapped = _each(MockTensor, result)
        aliases = operation.is_view or operation._schema.is_mutable
        if not aliases or any(tensor.host.layout != torch.strided for tensor in here):
            return wrapped
        return return_and_correct_aliasing(operation, args, kwargs, wrapped)


def _refuse_as_cuda_does(operation, name, args, kwargs, on_cpu):
    if name in _INDEXED and isinstance(args[0], MockTensor):
        on_cpu = [tensor for tensor in on_cpu if not any(tensor is index for index in args[1])]
    written = args[0] if operation._schema.is_mutable else None
    if name != "copy_" and any(tensor.ndim or tensor is written for tensor in on_cpu):
        raise RuntimeError(f"{operation} got tensors on both mock:0 and cpu")
    if kwargs.get("generator") is not None:
        raise RuntimeError(f"{operation} on mock:0 got a generator of the CPU")
    if torch.are_deterministic_algorithms_enabled() and _is_unrepeatable(name.rstrip("_"), args, kwargs):
        raise RuntimeError(f"{operation} does not have a deterministic implementation")


def _is_unrepeatable(name, args, kwargs):
    match name:
        case "median" | "nanmedian":
            return len(args) > 1
        case "cumsum":
            kind = kwargs.get("dtype") or args[0].dtype
            return kind.is_floating_point or kind.is_complex
        case "bincount":
            return len(args) > 1 and args[1] is not None
        case "scatter_reduce" | "index_reduce":
            return name == "index_reduce" or args[4] == "prod"
    return name.startswith(_UNREPEATABLE) or ("backward" in name and any(k in name for k in _UNREPEATABLE_BACKWARD))


def _makes_the_host_wait(name, args, kwargs, crosses):
    if name in ("_to_copy", "copy_"):
        return crosses and not (kwargs.get("non_blocking") or (len(args) > 2 and args[2]))
    if name in _INDEXED:
        return any(index is not None and (index.dtype == torch.bool or index.is_cpu) for index in args[1])
    return name in _WAITED_FOR


@torch.library.impl("aten::_thnn_fused_lstm_cell", "AutogradPrivateUse1")
def _(input_gates, hidden_gates, state, *biases):
    """On any device but the CPU, `nn.LSTM` needs this."""
    gates = sum((bias for bias in biases if bias is not None), input_gates + hidden_gates)
    i, f, g, o = gates.unflatten(1, (4, -1)).unbind(1)
    state = torch.addcmul(torch.sigmoid(f) * state, torch.sigmoid(i), torch.tanh(g))
    return torch.sigmoid(o) * torch.tanh(state), state, gates


class _Factories(TorchDispatchMode):
    """Sees also the operations that take no tensor on the device, but make one."""

    @classmethod
    def _should_skip_dynamo(cls):
        return False  # nothing is compiled here, and the guard slows every operation

    def __torch_dispatch__(self, operation, types, args=(), kwargs=None):
        return _dispatch(operation, args, kwargs or {})


class MockAccelerator(CPUAccelerator):
    def setup_device(self, device):
        assert device == DEVICE


AcceleratorRegistry.register("mock", MockAccelerator)


@contextmanager
def plugged_in():
    lifted = torch._C._only_lift_cpu_tensors()
    torch._C._set_only_lift_cpu_tensors(True)  # `torch.tensor` then builds on the CPU, and copies
    try:
        with torch.autograd.set_multithreading_enabled(False), _Factories():
            yield
    finally:
        torch._C._set_only_lift_cpu_tensors(lifted)
