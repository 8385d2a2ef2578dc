import pytest

from hoomd_h4d.builtin import native


@pytest.fixture(params=["avx512", "avx2", "baseline"])
def instruction_set(request, monkeypatch):
    if request.param not in native.instruction_sets():
        pytest.skip(f"this CPU has no {request.param}")
    monkeypatch.setenv("HOOMD_H4D_SIMD", request.param)
