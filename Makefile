PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
# On Linux the viewer's tests get a virtual screen of their own.
SCREEN = $(if $(filter Linux,$(shell uname)),xvfb-run -a -s "-screen 0 1400x900x24")

# Compiling every installed module takes minutes. Python does it for those that are imported.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo lint docs test test-pyside test-oldest test-install benchmark pictures train system

demo: system $(VENV)/.all
	$(BIN)/napari-variational demo

lint: $(VENV)/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

test: system lint
	OPENBLAS_NUM_THREADS=1 $(SCREEN) $(BIN)/pytest --numprocesses 2 --dist loadgroup

docs: $(VENV)/.docs
	rm -rf docs/reference
	$(BIN)/sphinx-build --fail-on-warning --fresh-env --quiet docs build/docs
	@echo "Open build/docs/index.html"

test-pyside: system
	$(PYTHON) -m venv .venv-pyside
	.venv-pyside/bin/pip install --quiet -e ".[files,cluster,test]" "napari[pyside6]"
	$(SCREEN) .venv-pyside/bin/pytest tests/widgets

test-oldest: system
	$(PYTHON) -m venv .venv-oldest
	.venv-oldest/bin/pip install --quiet -e ".[all,test]" $$($(PYTHON) .ci/oldest.py)
	$(SCREEN) .venv-oldest/bin/pytest

test-install: system
	PYTHON=$(PYTHON) $(SCREEN) bash .ci/install

benchmark: $(VENV)/.all
	bash .ci/system-packages liblapacke-dev
	$(BIN)/pip install --quiet -e ".[peers]"
	$(SCREEN) $(BIN)/python -m benchmarks $(if $(IMAGES),--images "$(IMAGES)") $(ONLY)

pictures: system $(VENV)/.all
	$(BIN)/python docs/gallery.py
	$(SCREEN) $(BIN)/python docs/screenshots.py

train: $(VENV)/.test
	$(BIN)/pip install --quiet -e ".[train]"
	$(BIN)/mypy training
	$(BIN)/pytest tests/training --ignore tests/training/test_inference.py
	MALLOC_MMAP_THRESHOLD_=1000000000 MALLOC_TRIM_THRESHOLD_=2000000000 OPENBLAS_NUM_THREADS=1 \
	  $(BIN)/python -m training $(if $(SEED),--seed $(SEED))
	$(BIN)/python -m training.reference
	$(BIN)/pytest tests/training/test_inference.py

system:
	bash .ci/system-packages

$(VENV)/.all $(VENV)/.test $(VENV)/.docs: $(VENV)/.%: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --no-compile -e ".[all,$*]"
	touch $@
