name: tests
on: [push, pull_request]
permissions:
  contents: read

jobs:
  linux:
    runs-on: ubuntu-latest
    # Debian, since Ubuntu's Chromium is a snap.
    container: python:${{ matrix.python }}-bookworm
    timeout-minutes: 30
    strategy:
      fail-fast: false
      matrix:
        python: ["3.11", "3.12"]
    steps:
      - uses: actions/checkout@v4
      - run: git config --global --add safe.directory '*' && scripts/test

  # tests/conftest.py leaves out the files that need a pty, Xvfb, simavr or mosquitto.
  elsewhere:
    runs-on: ${{ matrix.system }}
    timeout-minutes: 45
    strategy:
      fail-fast: false
      matrix:
        include:
          - { system: windows-latest, python: "3.11", bin: .venv/Scripts }
          - { system: macos-latest, python: "3.11", bin: .venv/bin }
          - { system: macos-latest, python: "3.12", bin: .venv/bin }
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      - run: python scripts/install.py test
      - run: python scripts/demo.py --headless --no-browser --sweeps 20
      - run: ${{ matrix.bin }}/veplab doctor --headless
        if: ${{ !cancelled() }}
      - run: ${{ matrix.bin }}/python -X utf8 -m pytest --numprocesses 3
        if: ${{ !cancelled() }}
        env:
          PYTHONUTF8: "1"
