"""Runs each test of the HOOMD-blue component on the CPU, and on a GPU where there is one."""

from functools import cache

import pytest


def pytest_generate_tests(metafunc):
    if "device" in metafunc.fixturenames:
        import hoomd

        # `is_available` says only that HOOMD-blue was built for a GPU.
        gpu = ["GPU"] if hoomd.device.GPU.get_available_devices() else []
        metafunc.parametrize("device", ["CPU", *gpu], indirect=True)


@pytest.fixture
def device(request):
    return _device(request.param)


@pytest.fixture
def auto_offloads(monkeypatch):
    """For a test of offloaded flights, which "auto" would keep on a GPU."""
    monkeypatch.setattr("hoomd_h4d.component.engine.offloading.on_gpu", lambda _: False)


@cache
def _device(name):
    import hoomd

    return getattr(hoomd.device, name)(notice_level=1)
