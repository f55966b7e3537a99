# An image for spec.hsm.moduleImage. The build context is the folder with the vendor's files, which pods see as /opt/hsm.
FROM scratch
# Pods do not run as root, and must be able to read every file.
COPY --chmod=755 . /
