# For platforms where pip has no pynini. In the checkout: conda env create -f environment.yml
name: wfst-asr
channels:
  - conda-forge
dependencies:
  - python>=3.11,<3.14
  - pynini=2.1.7
  - pip
  - pip:
      - .[server]
