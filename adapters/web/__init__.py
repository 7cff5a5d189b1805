"""The read-only page and metrics: `board` collects, `app` answers, and `access` guards."""
