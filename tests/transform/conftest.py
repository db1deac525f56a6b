import numpy as np
import pennylane as qp
import pytest
from pennylane import numpy as pnp


@pytest.fixture(params=["autograd", "jax", "torch"])
def gradient(request):
    """Return a function that differentiates in one interface."""
    if request.param == "autograd":
        yield lambda function, x: np.array(qp.grad(function)(pnp.array(x)))
    elif request.param == "jax":
        jax = pytest.importorskip("jax")
        with jax.enable_x64():
            yield lambda function, x: np.array(jax.grad(function)(jax.numpy.array(x)))
    else:
        torch = pytest.importorskip("torch")

        def backward(function, x):
            x = torch.tensor(x, requires_grad=True)
            function(x).backward()
            return x.grad.numpy()

        yield backward
