"""The read-only page and metrics: `board` collects, `app` serves, and `access` guards."""
