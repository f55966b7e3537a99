# The backend's image with the vendor's files in /opt/hsm. The build context is the folder with those files.
ARG BACKEND
FROM $BACKEND
# To add Debian packages, put `USER root`, a RUN line and `USER 65532:65532` here.
COPY --chmod=755 . /opt/hsm/
