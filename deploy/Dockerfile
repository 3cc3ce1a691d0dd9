# For x86-64 and 64-bit Arm. In the checkout: docker build -f deploy/Dockerfile -t wfst-asr .
FROM condaforge/miniforge3 AS build
COPY . /source
RUN conda env create --quiet --prefix /opt/wfst-asr --file /source/environment.yml

FROM debian:bookworm-slim
COPY --from=build /opt/wfst-asr /opt/wfst-asr
RUN useradd --system --home-dir /data wfst-asr && install -d -o wfst-asr /data
ENV PATH=/opt/wfst-asr/bin:$PATH WFST_ASR_CACHE=/data/cache NUMBA_CACHE_DIR=/data/kernels HF_HOME=/data/huggingface
USER wfst-asr
VOLUME /data
EXPOSE 2700 10300
ENTRYPOINT ["wfst-asr"]
CMD ["--help"]
