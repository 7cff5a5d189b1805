"""The file reader behind `online-bsi fit` and `online-bsi replay`.

bytes -> `text` -> `delimited` or `json_lines` -> `table` -> `series`, `clock`, `values`
-> `sampling` -> `recording`.
"""
