"""The words by which devices say that they are off. Any other state counts as on."""

OFF_WORDS = frozenset(
    {"off", "idle", "standby", "closed", "paused", "stopped", "not_home", "away"}
    | {"aus", "uit", "arrêt", "apagado", "spento"}
)
