name: Mandarin and Taiwanese speech
description: Offline speech-to-text for Assist that knows the names in your home
slug: wfst_asr
version: "0.1.0"
arch:
  - aarch64
  - amd64
homeassistant_api: true
discovery:
  - wyoming
map:
  - homeassistant_config:ro
backup_exclude:
  - "*/cache/*"
# Home Assistant reaches the port over its own network. Wyoming has no token, so it is not published.
ports:
  10300/tcp: null
options:
  allow_devices: []
  wake_words: []
  wildcards: true
schema:
  allow_devices:
    - list(lock|alarm|garage)
  wake_words:
    - str
  wildcards: bool
