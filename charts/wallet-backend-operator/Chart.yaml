apiVersion: v2
name: wallet-backend-operator
description: Runs wallet backends, and rotates their keys, from WalletBackend resources
type: application
version: 0.3.0
appVersion: 0.3.0
kubeVersion: ">=1.32.0-0"
