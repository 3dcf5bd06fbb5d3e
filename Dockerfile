# docs/gpu.md says how to build and run this. JAX's wheels bring CUDA, so the host needs only a driver.
FROM python:3.13-slim

# "batch" alone gives an image for CPUs.
ARG EXTRAS=cuda,batch
COPY pyproject.toml README.md LICENSE /source/
COPY jaxsim /source/jaxsim
COPY calibration /source/calibration
RUN pip install --no-cache-dir "/source[${EXTRAS}]" && rm -r /source

# In the mounted folder, so that compiled steps outlive the container.
ENV XDG_CACHE_HOME=/work/.cache MPLCONFIGDIR=/tmp/matplotlib
WORKDIR /work
ENTRYPOINT ["jaxsim"]
CMD ["info"]
