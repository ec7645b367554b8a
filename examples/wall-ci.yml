# Plans, simulates and builds wall.toml on each push. Copy it to .github/workflows/.
name: wall
on: [push, pull_request]
jobs:
  wall:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: pip install "git+$RXCARD_URL"
        env:
          RXCARD_URL: ${{ vars.RXCARD_URL }}
      - run: rxcard plan wall.toml
      - run: rxcard sim wall.toml -o out/light.png
      - run: rxcard build wall.toml -o out/build
      - uses: actions/upload-artifact@v4
        with:
          name: wall
          path: out
