# One image for the client, the scheduler and the workers. From the checkout's root:
#   docker build -f deploy/Dockerfile -t fmado .
FROM python:3.12-slim
COPY pyproject.toml README.md LICENSE /src/
COPY fmado_dist /src/fmado_dist
COPY experiments /src/experiments
RUN pip install --no-cache-dir "/src[fast,s3]" \
    && useradd --create-home --uid 1000 fmado \
    && install -d -o fmado /data
USER 1000
WORKDIR /data
ENV OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 NUMBA_NUM_THREADS=1
CMD ["fmado", "--help"]
