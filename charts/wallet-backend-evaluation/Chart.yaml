apiVersion: v2
name: wallet-backend-evaluation
description: NOT FOR PRODUCTION. A wallet backend with a PostgreSQL, a software HSM, an S3 server and CAs of its own
type: application
version: 0.3.0
appVersion: 0.3.0
# Image volumes are on by default from here.
kubeVersion: ">=1.35.0-0"
