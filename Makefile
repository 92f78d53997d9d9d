# Each target sets up .venv for itself. Only Python 3.11 or newer is needed; `make PYTHON=...` picks one.
VENV ?= .venv
PYTHON ?= $(shell for python in python3 python3.14 python3.13 python3.12 python3.11 python; do \
	$$python -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null && echo $$python && break; done)
PYTEST_ARGS ?=
A100_ARGS ?=
CUDA ?= cuda12

.PHONY: figures test quick lint a100 gpu clean

figures: $(VENV)/.installed
	$(VENV)/bin/python -m ecosweep reproduce --out results

test: $(VENV)/.installed-test
	$(VENV)/bin/python -m pytest --numprocesses logical --maxprocesses 4 --dist loadfile $(PYTEST_ARGS)

quick:
	$(MAKE) test PYTEST_ARGS="@tests/quick.txt $(PYTEST_ARGS)"

lint: $(VENV)/.installed-test
	$(VENV)/bin/python -m ruff check .
	$(VENV)/bin/python -m ruff format --check .
	$(VENV)/bin/lint-imports --no-cache
	$(VENV)/bin/python -m mypy

# NVIDIA's compiler goes in a folder of its own, where JAX does not find it otherwise.
a100: $(VENV)/.installed-test
	version=$$($(VENV)/bin/python -c 'import jaxlib; print(jaxlib.__version__)') && \
	$(VENV)/bin/python -m pip install --quiet --no-deps --upgrade --target $(VENV)/cuda \
		jax-cuda12-plugin==$$version jax-cuda12-pjrt==$$version nvidia-cuda-nvcc-cu12==12.9.86
	PYTHONPATH=$(VENV)/cuda $(VENV)/bin/python benchmarks/a100.py $(A100_ARGS)

gpu: $(VENV)/.installed
	$(VENV)/bin/python -m pip install --quiet --editable ".[$(CUDA)]"
	$(VENV)/bin/python benchmarks/gpu.py

clean:
	rm -rf $(VENV) results/*.zarr

$(VENV)/.created:
	$(if $(PYTHON),,$(error ecosweep needs Python 3.11 or newer. Install it, or name it: make PYTHON=/path/to/python))
	"$(PYTHON)" -m venv $(VENV)
	touch $@

$(VENV)/.installed: pyproject.toml $(VENV)/.created
	$(VENV)/bin/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.installed-test: pyproject.toml $(VENV)/.created
	$(VENV)/bin/python -m pip install --quiet --editable ".[test]"
	touch $@
