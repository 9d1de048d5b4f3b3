"""Tests of any board against the protocol of docs/wire.md, and a bench to run them on."""
