"""The dashboard, its JSON API, /metrics and /healthz."""
