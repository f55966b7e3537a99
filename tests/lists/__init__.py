"""The status publisher on a real S3 server."""
