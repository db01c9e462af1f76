# Builds the distributions, tests each on its own system, and keeps them as artifacts.
# For a tag it then publishes them. pyproject.toml has cibuildwheel's tests.
name: wheels

on:
  workflow_dispatch:
  push:
    tags: ["v*"]

permissions:
  contents: read

jobs:
  compiled:
    strategy:
      fail-fast: false
      matrix:
        # Each builds for its own processor, and Linux for both glibc and musl.
        os: [ubuntu-24.04, ubuntu-24.04-arm, macos-15-intel, macos-15, windows-2025]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 120
    steps:
      - uses: actions/checkout@v7
        with:
          persist-credentials: false
      - uses: actions/setup-python@v7
        with:
          python-version: "3.13"
      - run: python -m pip install "cibuildwheel>=4,<5"
      - run: python -m cibuildwheel --output-dir dist
      - uses: actions/upload-artifact@v7
        with:
          name: ${{ matrix.os }}
          path: dist/*.whl
          if-no-files-found: error

  sdist-and-pure:
    runs-on: ubuntu-24.04
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v7
        with:
          persist-credentials: false
      - uses: actions/setup-python@v7
        with:
          python-version: "3.11"
      - run: make wheels
      - name: Run the quick tests on the pure wheel
        env:
          RANDPROJ_BACKEND: numpy
        run: |
          python -m pip install dist/*-none-any.whl
          python -I wheels/quick_tests.py --install
      - uses: actions/upload-artifact@v7
        with:
          name: sdist-and-pure
          path: |
            dist/*.tar.gz
            dist/*-none-any.whl
          if-no-files-found: error

  # The index trusts this workflow and environment by name, so no token is stored.
  # Only this job may prove that identity, and it runs none of the project's code.
  publish:
    if: github.event_name == 'push' && github.ref_type == 'tag'
    needs: [compiled, sdist-and-pure]
    runs-on: ubuntu-24.04
    timeout-minutes: 15
    environment: pypi
    permissions:
      id-token: write
    steps:
      - uses: actions/download-artifact@v8
        with:
          path: dist
          merge-multiple: true
      - name: Check that the tag names the version that was built
        run: test -f "dist/randproj-${GITHUB_REF_NAME#v}.tar.gz"
      - uses: pypa/gh-action-pypi-publish@release/v1
