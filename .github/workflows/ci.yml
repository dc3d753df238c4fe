name: CI

on:
  push:
    branches: [main]
  pull_request:
  workflow_call:

permissions: {}

jobs:
  test:
    runs-on: ubuntu-24.04
    timeout-minutes: 90
    permissions:
      contents: read
    steps:
      - uses: actions/checkout@v5
        with:
          persist-credentials: false
          fetch-depth: 0 # the tests build earlier releases
      - uses: actions/setup-node@v6
        with:
          node-version: 20
          package-manager-cache: false
      - uses: actions/setup-go@v6
        with:
          go-version: stable
          cache: false
      - name: Install micromamba with the runner's conda
        run: |
          "$CONDA/bin/conda" create --quiet --yes --prefix "$RUNNER_TEMP/mamba" --override-channels --channel conda-forge micromamba
          sudo install "$RUNNER_TEMP/mamba/bin/micromamba" /usr/local/bin/
      - run: .ci/run

  quick:
    strategy:
      fail-fast: false
      matrix:
        system: [windows-2025, macos-15]
    runs-on: ${{ matrix.system }}
    timeout-minutes: 20
    permissions:
      contents: read
    steps:
      - uses: actions/checkout@v5
        with:
          persist-credentials: false
      - uses: actions/setup-node@v6
        with:
          node-version: 20
          package-manager-cache: false
      - run: npm run test:quick

  # The tests build the image on a Debian of their own and play the runner. This job has the real ones.
  front-doors:
    runs-on: ubuntu-24.04
    timeout-minutes: 15
    permissions:
      contents: read
    steps:
      - uses: actions/checkout@v5
        with:
          persist-credentials: false
      - name: Build the image, and start a repository with its CLI
        run: |
          docker build --tag tufseal .
          mkdir trial
          docker run --rm --user "$(id -u)" --env HOME=/tmp --volume "$PWD/trial:/trial" --workdir /trial tufseal tufseal init
      - name: Sign with the Action
        uses: ./ # zizmor: ignore[self-repository] actionlint refuses the $/ form
        with:
          config: trial/tufseal.yml
          files: LICENSE
          release: trial
      - name: Fetch with the resource
        run: |
          request=$(jq -n --rawfile root trial/root.json '{source: {store: "/trial/repository", trust: {root: $root}}}')
          resource() { docker run --rm --interactive --volume "$PWD/trial:/trial" tufseal "$@"; }
          versions=$(resource /opt/resource/check <<<"$request")
          jq --argjson versions "$versions" '.version = $versions[0]' <<<"$request" | resource /opt/resource/in /trial/fetched
          cmp LICENSE trial/fetched/LICENSE

  conformance:
    runs-on: ubuntu-24.04
    timeout-minutes: 20
    permissions:
      contents: read
    steps:
      - uses: actions/checkout@v5
        with:
          persist-credentials: false
      - uses: actions/setup-node@v6
        with:
          node-version: 20
          package-manager-cache: false
      - name: Build the client
        run: |
          npm ci --include=dev --no-audit --no-fund
          npm run build
      - uses: theupdateframework/tuf-conformance@eec841c186f81f2d9d8d30460c7e7deefa615f9e
        with:
          entrypoint: .github/conformance-client

  audit:
    runs-on: ubuntu-24.04
    timeout-minutes: 10
    permissions:
      contents: read
    steps:
      - uses: actions/checkout@v5
        with:
          persist-credentials: false
      - uses: actions/setup-node@v6
        with:
          node-version: 24
          package-manager-cache: false
      - run: |
          npm ci --ignore-scripts
          node scripts/build.mjs --no-types
          npm run audit:bundle
