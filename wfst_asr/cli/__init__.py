"""The wfst-asr command."""
