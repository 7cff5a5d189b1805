"""Step 5, the stream: what is kept, and when is what done?

The `Engine` adds samples to a `StreamState`, and runs each `Component` when it is due.
"""
