FROM python:3.11.13-slim-bookworm AS build
WORKDIR /source
COPY pyproject.toml requirements.lock README.md ./
COPY shared shared
COPY producer producer
COPY worker worker
RUN python -m venv /opt/slicewright \
    && /opt/slicewright/bin/pip install --no-cache-dir --constraint requirements.lock .

FROM python:3.11.13-slim-bookworm
RUN useradd --uid 10001 --create-home slicewright
COPY --from=build /opt/slicewright /opt/slicewright
ENV PATH=/opt/slicewright/bin:$PATH PYTHONUNBUFFERED=1
USER 10001
WORKDIR /home/slicewright
EXPOSE 8000 9101
ENTRYPOINT ["slicewright"]
CMD ["api"]
