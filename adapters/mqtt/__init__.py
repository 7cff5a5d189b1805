"""The daemon on an MQTT broker: `meters` reads payloads, `link` keeps the connection, and
`broker` joins them to the hub and to Home Assistant's `discovery`."""
