"""Tests of any board against the protocol of docs/protocol.md, and a bench to run them on."""
