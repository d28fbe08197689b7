# Some dependencies have no wheel for every platform, so they are built where there is a compiler.
FROM python:3.11 AS build
COPY . /source
RUN python -m venv /opt/seqtrawl && /opt/seqtrawl/bin/pip install --no-cache-dir /source \
    && /opt/seqtrawl/bin/seqtrawl compile --shared

FROM python:3.11-slim
COPY --from=build /opt/seqtrawl /opt/seqtrawl
RUN useradd --create-home seqtrawl && install -d -m 1777 /cache
ENV PATH=/opt/seqtrawl/bin:$PATH SEQTRAWL_CACHE=/cache
USER seqtrawl
WORKDIR /data
EXPOSE 7878
ENTRYPOINT ["seqtrawl"]
CMD ["--help"]
