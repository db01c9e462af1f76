# Runs every check on a pull request.
name: ci

on:
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

concurrency:
  group: ci-${{ github.ref }}
  cancel-in-progress: true

jobs:
  checks:
    strategy:
      fail-fast: false
      matrix:
        targets: ["", "test-32bit test-macos test-arm64"] # the usual ones, and slow ones
    runs-on: ubuntu-24.04
    timeout-minutes: 60
    container: # the compilers, emulators and SIMDe that docs/reference/platforms.md is tested with
      image: debian:12
      options: --init
    steps:
      - uses: actions/checkout@v7
      - run: .ci/run ${{ matrix.targets }}
