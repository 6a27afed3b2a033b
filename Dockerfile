FROM python:3.12-slim

WORKDIR /srv/evenhand
COPY pyproject.toml constraints.txt README.md ./
COPY evenhand evenhand
RUN python -m pip install --no-cache-dir --constraint constraints.txt .
RUN useradd --system --uid 10001 --create-home evenhand && install -d -o evenhand /data

USER 10001
ENV EVENHAND_DATA_DIR=/data
VOLUME /data
EXPOSE 8000
HEALTHCHECK --interval=15s --start-period=60s \
    CMD ["python", "-c", "import urllib.request; urllib.request.urlopen('http://127.0.0.1:8000/readyz', timeout=5)"]
ENTRYPOINT ["evenhand"]
CMD ["serve", "--host", "0.0.0.0", "--port", "8000"]
