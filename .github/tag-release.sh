#!/usr/bin/env bash
# Commits the built Action on top of HEAD, on no branch, and tags that commit vX.Y.Z and vX. Pushes nothing.
set -euo pipefail

version=$(node -p 'require("./package.json").version')
released=$(git ls-remote --tags origin "refs/tags/v$version")
if [[ -n $released ]]; then
  echo "v$version is released already: raise the version in package.json" >&2
  exit 1
fi

git switch --quiet --detach
git add --force dist/action.cjs dist/vendor
git -c user.name='github-actions[bot]' -c user.email='41898282+github-actions[bot]@users.noreply.github.com' \
  commit --quiet --message "Release v$version with the Action's bundle"
git tag "v$version"
git tag --force "v${version%%.*}"
