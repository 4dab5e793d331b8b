# Each target sets up what it needs in .venv. PYTHON chooses the interpreter.
PYTHON ?= python3
BIN := $(CURDIR)/.venv/bin
export PATH := $(BIN):$(PATH)
CYTHON := $(shell find flhstream -name "*.pyx" -o -name "*.pxd")
KERNELS := $(CYTHON) flhstream/_kernels/core/lanes.h
# PyFlink pins an older Beam and NumPy, so it has an environment of its own.
FLINK := build/flink
EXTRAS := river,beam,plot
BEAM_VERSION = $(shell $(BIN)/python -c "from importlib.metadata import version; print(version('apache-beam'))")
# The build's notices are shown only if it fails.
install = @$(1)/python -m pip install -q $(2) >$(1)/../install.log 2>&1 || { cat $(1)/../install.log; exit 1; }

.PHONY: demo test lint test-memory test-runners test-flink test-wheel test-packaging fuzz accuracy bench bench-beam bench-flink soak rates clean

demo: .venv/installed
	$(BIN)/python -m benchmarks.demo

test: .venv/group-test
	$(BIN)/python -m pytest -q

lint: .venv/group-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/cython-lint $(CYTHON)
	$(BIN)/mypy flhstream integrations

test-memory: .venv/group-test .venv/group-package
	tools/checked_build.sh $(BIN)/python $(CURDIR)/build/checked
	tools/test_memory.sh $(BIN)/python $(CURDIR)/build/checked

test-runners: .venv/group-test .venv/bin/prism
	FLHSTREAM_PRISM=$(BIN)/prism $(BIN)/python -m pytest -q tests/runners/test_prism.py

test-flink: $(FLINK)/installed $(FLINK)/jars
	$(FLINK)/venv/bin/python -m pytest -q tests/flink/test_*.py

test-wheel: .venv/group-package
	$(BIN)/python tools/check_package.py

test-packaging: .venv/group-package
	$(BIN)/python tools/check_package.py --all $(PYTHONS)

fuzz: .venv/group-test .venv/group-package .venv/group-fuzz
	tools/fuzz.sh $(BIN)/python $(or $(SECONDS_TO_FUZZ),120)

accuracy: .venv/group-bench
	$(BIN)/python -m benchmarks.accuracy $(if $(DATA),--data $(DATA)) \
		$(if $(CALENDAR),--calendar $(CALENDAR)) $(if $(DELAY),--delay $(DELAY))
	$(BIN)/python -m benchmarks.panels $(PANELS) $(if $(CALENDAR),--calendar $(CALENDAR))
	$(BIN)/python -m benchmarks.text_columns
	$(if $(COMPETITIONS),$(BIN)/python -m benchmarks.competitions $(COMPETITIONS))

bench: .venv/group-bench
	$(BIN)/python -m benchmarks.speed
	$(BIN)/python -m benchmarks.scaling
	$(BIN)/python -m benchmarks.beam_bundles
	$(if $(COMPETITIONS),$(BIN)/python -m benchmarks.competitions $(COMPETITIONS) --speed)

bench-beam: .venv/group-bench
	$(BIN)/python -m benchmarks.beam_throughput
	$(BIN)/python -m benchmarks.beam_throughput --share
	$(BIN)/python -m benchmarks.beam_shard

bench-flink: $(FLINK)/installed
	$(FLINK)/venv/bin/python -m pip install -q --target $(FLINK)/river --no-deps --upgrade river narwhals scipy
	PYTHONPATH=$(CURDIR)/$(FLINK)/river $(FLINK)/venv/bin/python -m benchmarks.flink_throughput

soak: .venv/group-bench
	$(BIN)/python -m benchmarks.soak

rates: .venv/group-bench
	$(BIN)/python -m benchmarks.rates

clean:
	rm -rf .venv build dist *.egg-info flhstream/*/*.so flhstream/*/*/*.so

.venv/created:
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install -q "pip>=25.1"
	touch $@

.venv/installed: .venv/created pyproject.toml setup.py $(KERNELS)
	@echo "Compiling flhstream and installing River and Beam; this takes a minute or two."
	$(call install,$(BIN),-e ".[$(EXTRAS)]")
	touch $@

.venv/bin/prism: tools/build_prism.sh | .venv/installed
	tools/build_prism.sh $(BEAM_VERSION) $(BIN)/prism

$(FLINK)/installed: pyproject.toml setup.py $(KERNELS)
	$(PYTHON) -m venv $(FLINK)/venv
	$(FLINK)/venv/bin/python -m pip install -q "pip>=25.1"
	$(call install,$(FLINK)/venv/bin,-e ".[flink]" --group test-flink)
	touch $@

$(FLINK)/jars: tests/flink/pom.xml
	rm -rf $@
	mvn -q -B -f $< dependency:copy-dependencies -DoutputDirectory=$(CURDIR)/$@

.venv/group-%: .venv/installed
	$(BIN)/python -m pip install -q --group $*
	touch $@
