# Home Assistant builds from this folder alone, so the package's wheel must be put in it. See docs/deploying.md.
FROM condaforge/miniforge3
RUN conda create --quiet --yes --prefix /opt/wfst-asr "python>=3.11,<3.14" pynini=2.1.7 pip && conda clean --all --yes
ENV PATH=/opt/wfst-asr/bin:$PATH
ENV WFST_ASR_CACHE=/data/cache/wfst-asr NUMBA_CACHE_DIR=/data/cache/kernels HF_HOME=/data/cache/huggingface
COPY wfst_asr-*.whl /tmp/
RUN pip install --no-cache-dir "$(ls /tmp/wfst_asr-*.whl)[server]" && rm /tmp/wfst_asr-*.whl
COPY run.py /
ENTRYPOINT ["python", "/run.py"]
