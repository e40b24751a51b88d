FROM python:3.11-slim

RUN useradd --create-home --uid 10001 certify \
    && install --directory --owner certify --mode 700 /data

COPY . /source
RUN pip install --no-cache-dir --constraint /source/constraints.txt '/source[cluster]' \
    && rm -r /source

USER 10001
WORKDIR /home/certify
ENV CERTIFY_DATA_DIR=/data NUMBA_CACHE_DIR=/home/certify/.cache/numba
# Compiled here, so that no container has to.
RUN python -c "from certify_api.workers.warming import load_compiled_code; load_compiled_code(b'')"

VOLUME /data
EXPOSE 8000
CMD ["certify", "serve", "--host", "0.0.0.0"]
