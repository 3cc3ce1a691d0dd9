# make demo     install, compile dictation, and recognise two real clips
# make test     run the tests
# make test-home-assistant CORPUS=DIR   speak to a real Home Assistant, which micromamba and pip install
# make graphs   compile every recipe in grammars/ into build/
# make model CORPUS=DIR [WITHOUT="nan-words ..."]   train everything in models/ again
# make bench CORPUS=DIR [SPLIT=dev] [MODEL=classic] [FAST=1] [ONLY="words ..."]   measure the figures in docs/figures.md
# make experiments CORPUS=DIR [ONLY="isdp ..."] [AGAIN=1]   run the papers' experiments for docs/experiments.md

PYTHON ?= python3
VENV ?= .venv
CORPUS ?= $(WFST_ASR_CORPUS)
SPLIT ?= test
MODEL ?= standard
HOME_ASSISTANT ?= $(VENV)/home-assistant
BIN := $(VENV)/bin
ASR := $(BIN)/wfst-asr
INSTALLED := $(VENV)/.installed
GRAPHS := $(patsubst grammars/%.toml,build/%,$(wildcard grammars/*.toml))

.PHONY: graphs demo test test-home-assistant lint model bench experiments corpus FORCE

graphs: $(GRAPHS)

# The compiler knows a graph's inputs by their contents, and returns at once if none has changed.
build/%: grammars/%.toml $(INSTALLED) FORCE
	@$(ASR) compile $< -o $@

$(INSTALLED): pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable '.[test,lint]'
	$(BIN)/python -m compileall -q wfst_asr
	touch $@

# PyTorch is large, so only the targets that need it install it.
$(VENV)/.installed-%: $(INSTALLED)
	$(BIN)/pip install --quiet --editable '.[$*]'
	touch $@

demo: build/dictation
	@$(BIN)/python scripts/demo.py build/dictation build/demo-clips

test: $(INSTALLED)
	$(BIN)/pytest

# Home Assistant needs a newer Python than pynini has a wheel for, so it gets an environment of its own.
$(HOME_ASSISTANT)/.installed: tests/home_assistant/requirements.txt
	micromamba create --yes --quiet --prefix $(abspath $(@D)) --override-channels --channel conda-forge python=3.14 pip
	$(@D)/bin/pip install --quiet --requirement $<
	touch $@

test-home-assistant: corpus $(INSTALLED) $(HOME_ASSISTANT)/.installed
	HOME_ASSISTANT_PYTHON=$(abspath $(HOME_ASSISTANT))/bin/python WFST_ASR_CORPUS="$(CORPUS)" $(BIN)/pytest tests/home_assistant

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

model: corpus $(VENV)/.installed-train
	$(BIN)/python scripts/train_models.py "$(CORPUS)" $(if $(WITHOUT),--without $(WITHOUT))
	$(BIN)/python scripts/train_speakers.py "$(CORPUS)"

bench: corpus $(VENV)/.installed-bench
	$(BIN)/python -m benchmarks.run "$(CORPUS)" --split $(SPLIT) --model $(MODEL) $(if $(FAST),--fast) $(if $(ONLY),--only $(ONLY))

experiments: $(INSTALLED) corpus
	$(BIN)/python -m experiments.run "$(CORPUS)" --split $(SPLIT) $(if $(ONLY),--only $(ONLY)) $(if $(AGAIN),--again)

corpus:
	@test -d "$(CORPUS)" || { echo "error: give the corpus folder, as in: make $(MAKECMDGOALS) CORPUS=/data/corpus" >&2; exit 1; }
