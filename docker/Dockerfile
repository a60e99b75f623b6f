FROM python:3.12-slim AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md LICENSE ./
COPY mux_graphdb mux_graphdb
COPY cypher cypher
RUN python -m venv /opt/mux && /opt/mux/bin/pip install --no-cache-dir --constraint constraints.txt ".[dask]"

FROM python:3.12-slim
COPY --from=build /opt/mux /opt/mux
RUN useradd --create-home --uid 1000 mux
USER mux
ENV PATH=/opt/mux/bin:$PATH
WORKDIR /files
ENTRYPOINT ["mux"]
CMD ["--help"]
