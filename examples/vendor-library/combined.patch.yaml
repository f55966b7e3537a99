# A merge patch of a WalletBackend: the image of combined.Dockerfile in place of an image volume.
spec:
  image: ${COMBINED_IMAGE}
  hsm:
    moduleImage: null
